// Links to the findings, the volume and the recording, and saving the views as a PNG.

import { all, byId, element } from "../dom.js";
import { snapshotPng } from "../draw/snapshot.js";
import { gateText, percent, regionNotes, rig, sentence, sweeps, when } from "../format.js";
import { gateOn, isGated, mainImage, mainImageName, needsVolume, shownRangeDb, shownWarnings } from "../image/pictures.js";
import { scanUrl } from "../net/api.js";
import { state, watch } from "../state.js";
import { unconfirmedMarkers } from "./findings.js";
import { sweepsNotUsed } from "./status.js";

const NAME_ENDINGS = { original: "", focused: "-focused", both: "-compared" };

export function setUpDownloads() {
  watch(["scan", "original", "shown"], () => {
    const { scan, original } = state;
    if (!scan) return;
    for (const link of all("[data-format]")) {
      const query = new URLSearchParams({ format: link.dataset.format, image: mainImageName() });
      if (hasVolume()) link.href = scanUrl(scan.id, `/volume?${query}`);
      else link.removeAttribute("href");
    }
    for (const link of all("[data-table]")) {
      link.href = scanUrl(scan.id, `/findings?format=${link.dataset.table}&image=${mainImageName()}`);
    }
    byId("download-recording").href = scanUrl(scan.id, "/recording");
    byId("save-png").disabled = !original.preview;
  });
  byId("save-png").onclick = savePng;
}

/** A scan that has stopped recording gives no partial volume. */
export function hasVolume() {
  const { scan, original } = state;
  const isFinal = scan?.state === "failed" ? scan.kept_volume?.final : !scan?.imaging;
  return Boolean(original.preview && (scan.recording || isFinal));
}

async function savePng() {
  const stem = state.scan.name.replace(/[^\p{L}\p{M}\p{N}]+/gu, "-").slice(0, 80);
  const name = `${stem.replace(/^-|-$/g, "") || "scan"}${NAME_ENDINGS[state.shown]}.png`;
  const url = URL.createObjectURL(await snapshotPng(byId("views"), [...caption(state.scan)]));
  element("a", { href: url, download: name }).click();
  URL.revokeObjectURL(url);
}

/** A saved picture is read without the page, so it carries what the page says of it, as [colour, paragraph]. */
function* caption(scan) {
  const { preview, volume } = mainImage();
  const shown = (needsVolume() && volume) || preview;
  const facts = [scan.name, scan.site, when(scan.measured), sweeps(shown.sweeps_imaged), `rig ${rig(scan)}`];
  if (scan.state !== "finished" || scan.imaging) facts.push("not finished");
  if (state.shown === "focused") facts.push("autofocused");
  yield ["text", facts.filter(Boolean).join(" · ")];
  const coverage = state.guidance?.coverage;
  const unused = sweepsNotUsed(scan);
  const extent = [coverage && `Coverage ${percent(coverage.share)}`, `${sweeps(unused)} not used`];
  yield [unused ? "warn" : "text", [...extent, `dynamic range ${shownRangeDb()} dB`].filter(Boolean).join(" · ")];
  if (coverage?.note) yield ["warn", coverage.note];
  if (isGated()) yield ["warn", `Depth gate: only ${gateText(gateOn(shown.grid))} is shown, and its peak is 0 dB.`];
  for (const warning of shownWarnings()) yield ["warn", `Warning: ${sentence(warning)}`];
  const unconfirmed = unconfirmedMarkers().map((marker) => marker.id);
  const main = state.shown === "both" ? "the autofocused one" : "this one";
  if (unconfirmed.length)
    yield ["warn", `Marked on another image, and not confirmed on ${main}: No. ${unconfirmed.join(", ")}.`];
  if (scan.region_proposed) yield ["muted", ["The region was only proposed.", ...regionNotes(scan)].join(" ")];
}

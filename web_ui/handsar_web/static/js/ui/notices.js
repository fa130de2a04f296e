// Lasting messages under the status strip, the notes on the region and its coverage, and the toast for a passing one.

import { byId, element, setChildren, setItems, setText } from "../dom.js";
import { regionNotes, sentence, sweeps } from "../format.js";
import { shownWarnings } from "../image/pictures.js";
import { state, watch } from "../state.js";

const TOAST_MS = 9000;

let toastTimer = null;

export function setUpNotices() {
  watch(["scan", "shown", "service", "upload", "refusal"], () => {
    // The service repeats a disk error among the scan's warnings, so equal texts are shown once.
    const unique = [...notices()].filter(([, text], i, list) => list.findIndex(([, other]) => other === text) === i);
    setChildren(
      byId("notices"),
      unique.map(([tone, text]) => element("li", { "data-tone": tone }, sentence(text))),
    );
  });
  watch(["scan", "guidance"], () => {
    const { scan, guidance } = state;
    const ofCoverage = scan?.state === "finished" && !scan.imaging && guidance?.coverage?.note;
    setItems(byId("region-notes"), scan ? [...regionNotes(scan), ofCoverage].filter(Boolean) : []);
  });
  byId("toast").onclick = () => byId("toast").hidePopover();
}

/** With `undo`, it has a button that calls that. */
export function toast(message, tone = "bad", undo = null) {
  const node = byId("toast");
  node.dataset.tone = tone;
  setText(byId("toast-text"), sentence(message));
  Object.assign(byId("undo"), { hidden: !undo, onclick: undo });
  node.togglePopover(true);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => node.togglePopover(false), TOAST_MS);
}

function* notices() {
  const { scan, service, upload, refusal } = state;
  if (service?.storage_error) yield ["bad", service.storage_error];
  if (refusal) yield ["bad", refusal];
  if (upload) yield ["info", `Uploading ${upload.name}: ${Math.round(100 * upload.fraction)}%…`];
  for (const { stream, sweeps: number } of service?.discarding ?? []) {
    const lost = `${sweeps(number)} came after a scan was finished or deleted, and went unrecorded.`;
    if (service.idle_streams.includes(stream)) yield ["info", `${lost} Press New scan to record again.`];
    else if (stream === scan?.stream) yield ["info", lost];
  }
  if (!scan) return;
  if (scan.error) yield ["bad", scan.error];
  for (const warning of shownWarnings()) yield ["warn", warning];
  const latest = scan.rejections.at(-1);
  if (latest)
    yield ["warn", `${sweeps(scan.sweeps_rejected)} rejected. The latest, number ${latest.seq}: ${latest.reason}`];
  if (scan.autofocus) yield* autofocusNotices(scan.autofocus, scan.sweeps_stored);
  const other = service?.recording.find(({ id }) => id !== scan.id);
  if (other) yield ["info", `“${other.name}” is being recorded. Open it from the library.`];
}

function* autofocusNotices({ state: outcome, reason, sweeps: focused }, stored) {
  const news = focused && focused < stored ? `Autofocus has mended the first ${sweeps(focused)}.` : "Autofocus is done.";
  if (outcome === "accepted") yield ["good", `${news} ${sentence(reason)}`];
  if (outcome === "declined") yield ["warn", `Autofocus left the image as it was. ${sentence(reason)}`];
  if (outcome === "failed") yield ["bad", `Autofocus failed. ${sentence(reason)}`];
}

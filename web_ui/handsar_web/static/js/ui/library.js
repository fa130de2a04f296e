// The list of scans. The service searches and sorts, and only the rows that have been scrolled to are asked for.

import { all, byId, element, setRows, setText } from "../dom.js";
import { band, count, findings, megabytes, sentence, sweeps, warnings, when } from "../format.js";
import { getJson, getListing, scanUrl } from "../net/api.js";
import { chooseScan } from "../net/poll.js";
import { state, update, watch } from "../state.js";
import { restoreScan } from "./deleting.js";
import { showState } from "./status.js";

const PAGE_ROWS = 40;

const [library, search, more] = ["library", "library-search", "library-more"].map(byId);
let listed = [];
let latestRequest = 0;
let waiting = false;

export function setUpLibrary() {
  for (const button of all("[data-library]")) {
    button.onclick = () => {
      library.showModal();
      startOver();
    };
  }
  library.addEventListener(
    "click",
    ({ target, x }) => target === library && x > library.offsetWidth && library.close(),
  );
  search.oninput = startOver;
  byId("library-order").onchange = ({ target }) => update({ libraryOrder: target.value });
  watch(["libraryOrder"], () => {
    byId("library-order").value = state.libraryOrder;
    if (library.open) startOver();
  });
  watch(["service"], () => {
    setText(byId("scan-count"), count(state.service?.scan_count ?? 0));
    if (library.open && !waiting) fetchRows(0);
  });
  more.onclick = () => fetchRows(listed.length);
  new IntersectionObserver(([{ isIntersecting }]) => isIntersecting && more.click()).observe(more);
}

function startOver() {
  byId("library-rows").scrollTop = 0;
  fetchRows(0, true);
}

/** Adds a page at the end, or renews the first. Those below it are kept unless the first has other scans now. */
async function fetchRows(offset, afresh = false) {
  const request = ++latestRequest;
  const query = new URLSearchParams({ search: search.value, sort: state.libraryOrder, offset, limit: PAGE_ROWS });
  waiting = true;
  // The poll reports an outage.
  const answers = await Promise.all([getListing(`/api/scans?${query}`), getJson("/api/deleted")]).catch(() => null);
  if (request !== latestRequest) return;
  waiting = false;
  if (!answers) return;
  const [{ items, total }, deleted] = answers;
  const unchanged = !afresh && items.every((scan, index) => scan.id === listed[offset + index]?.id);
  const below = unchanged ? listed.slice(offset + items.length, total) : [];
  listed = [...listed.slice(0, offset), ...items, ...below];
  show(total, deleted);
}

function show(total, deleted) {
  setRows(byId("scans"), listed, createRow);
  more.hidden = listed.length >= total;
  const none = search.value.trim() ? "No scan has those words." : "No scans yet. Start a scanner, or upload a file.";
  setText(byId("library-found"), total ? `${count(total)} ${total === 1 ? "scan" : "scans"}` : none);
  byId("deleted").hidden = !deleted.length;
  setText(byId("deleted-count"), count(deleted.length));
  setRows(byId("deleted-scans"), deleted.slice(0, PAGE_ROWS), createDeletedRow);
}

function createRow() {
  const image = element("img", { loading: "lazy", alt: "" });
  const thumbnail = element("span", { class: "thumbnail" }, image);
  const lines = [element("strong"), element("span", { class: "hint" }), element("span", { class: "hint" })];
  const doubt = element("span", { class: "doubt" });
  const pill = element("span", { class: "pill" });
  const button = element("button", {}, thumbnail, element("span", { class: "about" }, ...lines, doubt, pill));

  function fill(scan) {
    const size = [sweeps(scan.sweeps_stored), band(scan.band_hz), megabytes(scan.recording_bytes)];
    const marked = scan.marker_count && findings(scan.marker_count);
    const visit = [when(scan.measured), scan.site, scan.operator, marked].filter(Boolean);
    [scan.name, visit.join(" · "), size.join(" · ")].forEach((text, index) => setText(lines[index], text));
    const doubts = scan.warnings.map(sentence);
    setText(doubt, doubts.length ? `${warnings(doubts.length)}: ${doubts[0]}` : "");
    doubt.title = doubts.join("\n");
    showState(pill, scan);
    pill.hidden = scan.state === "finished";
    button.ariaCurrent = String(scan.id === state.scanId);
    button.onclick = () => {
      chooseScan(scan);
      library.close();
    };
    const src = scanUrl(scan.id, `/thumbnail?version=${scan.revision}-${scan.sweeps_imaged}`);
    image.hidden = !scan.sweeps_imaged;
    if (!image.hidden && image.getAttribute("src") !== src) image.src = src;
  }

  return { node: element("li", {}, button), fill };
}

function createDeletedRow() {
  const [name, until] = [element("span"), element("span", { class: "hint" })];
  const button = element("button", {}, "Restore");

  function fill(scan) {
    setText(name, scan.name);
    setText(until, `Kept until ${when(scan.kept_until)}`);
    button.onclick = () => {
      library.close();
      restoreScan(scan.id);
    };
  }

  return { node: element("li", {}, element("span", { class: "about" }, name, until), button), fill };
}

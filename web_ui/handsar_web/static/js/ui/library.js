// The list of scans, and uploads.

import { all, byId, element, setText } from "../dom.js";
import { band, count, sentence, sweeps, warnings, when } from "../format.js";
import { scanUrl, uploadFile } from "../net/api.js";
import { openNewScan } from "../net/poll.js";
import { openScan, state, update, watch } from "../state.js";
import { toast } from "./notices.js";
import { showState } from "./status.js";

const rows = new Map();

export function setUpLibrary() {
  const library = byId("library");
  byId("open-library").onclick = () => {
    library.showModal();
    showScans();
  };
  library.onclick = (event) => event.x > library.offsetWidth && library.close();
  watch(["scans", "scanId"], () => {
    setText(byId("scan-count"), count(state.scans.length));
    if (library.open) showScans();
  });

  for (const button of all("[data-upload]")) button.onclick = () => byId("file").click();
  byId("file").onchange = ({ target }) => {
    upload([...target.files]);
    target.value = "";
  };
  document.ondragover = (event) => event.preventDefault();
  document.ondrop = (event) => {
    event.preventDefault();
    upload([...event.dataTransfer.files]);
  };
}

/** Rows are kept and changed in place, so that a refresh takes away neither the focus nor a tap in progress. */
function showScans() {
  const ids = new Set(state.scans.map((scan) => scan.id));
  for (const [id, row] of rows) {
    if (ids.has(id)) continue;
    row.item.remove();
    rows.delete(id);
  }
  const list = byId("scans");
  state.scans.forEach((scan, index) => {
    if (!rows.has(scan.id)) rows.set(scan.id, createRow());
    const row = rows.get(scan.id);
    row.show(scan);
    if (list.children[index] !== row.item) list.insertBefore(row.item, list.children[index] ?? null);
  });
  byId("library-empty").hidden = ids.size > 0;
}

function createRow() {
  const image = element("img", { loading: "lazy", alt: "" });
  const thumbnail = element("span", { class: "thumbnail" }, image);
  const lines = [element("strong"), element("span", { class: "hint" }), element("span", { class: "hint" })];
  const doubt = element("span", { class: "doubt" });
  const pill = element("span", { class: "pill" });
  const button = element("button", {}, thumbnail, element("span", { class: "about" }, ...lines, doubt), pill);

  function show(scan) {
    const texts = [scan.name, when(scan.measured), `${sweeps(scan.sweeps_stored)} · ${band(scan.band_hz)}`];
    lines.forEach((line, index) => setText(line, texts[index]));
    const doubts = scan.warnings.map(sentence);
    setText(doubt, doubts.length ? `${warnings(doubts.length)}: ${doubts[0]}` : "");
    doubt.title = doubts.join("\n");
    showState(pill, scan);
    button.ariaCurrent = String(scan.id === state.scanId);
    button.onclick = () => {
      openScan(scan);
      byId("library").close();
    };
    const src = scanUrl(scan.id, `/thumbnail?version=${scan.revision}-${scan.sweeps_imaged}`);
    image.hidden = !scan.sweeps_imaged;
    if (!image.hidden && image.getAttribute("src") !== src) image.src = src;
  }

  return { item: element("li", {}, button), show };
}

async function upload(files) {
  for (const file of files) {
    byId("library").close();
    const showProgress = (fraction) => update({ upload: { name: file.name, fraction } });
    showProgress(0);
    await uploadFile(file, showProgress).then(openNewScan, (error) => toast(error.message));
    update({ upload: null });
  }
}

// The list of the strongest separate echoes. It follows the gate and the dynamic range, and each row becomes a marker.

import { byId, element, setRows, setText } from "../dom.js";
import { level, sentence } from "../format.js";
import { goTo } from "../image/cursor.js";
import { distanceM } from "../image/grid.js";
import { getJson, scanUrl } from "../net/api.js";
import { addMarker, displayQuery, shownImage } from "../net/findings.js";
import { state, watch, whenChanged } from "../state.js";
import { SAME_PLACE_M, placeText } from "./findings.js";
import { toast } from "./notices.js";

const COUNT = 20;
const SETTLE_MS = 250; // so that a slider's every step is not searched

const panel = byId("echoes-panel");
let echoes = [];
let timer = null;
let marking = false;

export function setUpEchoes() {
  const keys = ["scan", "shown", "gate", "chosenRangeDb", "look", "original"];
  whenChanged(keys, () => `${wantedUrl()} ${state.scan?.revision}`, searchSoon);
  panel.ontoggle = searchSoon;
  watch(["markers"], show);
  byId("mark-all").onclick = () => mark(echoes);
}

function wantedUrl() {
  const { scan, original } = state;
  if (!original.preview || scan.recording || scan.imaging) return null;
  return scanUrl(scan.id, `/echoes?${new URLSearchParams({ ...displayQuery(), count: COUNT })}`);
}

function searchSoon() {
  clearTimeout(timer);
  const url = panel.open && wantedUrl();
  echoes = [];
  show();
  setText(byId("echoes-status"), url ? "Searching…" : "They are listed once the image is final.");
  const mine = (timer = url && setTimeout(search, SETTLE_MS));

  async function search() {
    const [found, failure] = await getJson(url).then(
      (list) => [list, null],
      (error) => [[], sentence(error.message)],
    );
    if (timer !== mine) return;
    echoes = found.map((echo, index) => ({ ...echo, id: index + 1 }));
    const advice = found.length ? "Widen the dynamic range for weaker ones." : "None stands out within the gate.";
    setText(byId("echoes-status"), failure ?? (found.length < COUNT ? advice : ""));
    show();
  }
}

const markerOf = (echo) =>
  state.markers.find((marker) => !marker.end_m && distanceM(marker.position_m, echo.position_m) < SAME_PLACE_M);

function show() {
  setRows(byId("echoes"), echoes, createRow);
  byId("mark-all").hidden = echoes.filter((echo) => !markerOf(echo)).length < 2;
}

async function mark(chosen) {
  if (marking) return;
  marking = true;
  const image = shownImage();
  try {
    for (const { position_m, note } of chosen.filter((echo) => !markerOf(echo))) {
      await addMarker(image, { position_m, note, label: "Echo" });
    }
  } catch (error) {
    toast(error.message);
  }
  marking = false;
}

function createRow() {
  const [strength, where] = [element("strong"), element("span", { class: "hint" })];
  const entry = element("button", { class: "entry" }, element("span", {}, strength, where));
  const button = element("button");

  function fill(echo) {
    const marker = markerOf(echo);
    setText(strength, level({ db: echo.level_db }) + (echo.at_edge ? ", at the edge" : ""));
    setText(where, placeText(echo));
    setText(button, marker ? `No. ${marker.id}` : "Mark");
    button.disabled = Boolean(marker);
    entry.onclick = () => goTo(echo.position_m);
    button.onclick = () => mark([echo]);
  }

  return { node: element("li", {}, entry, button), fill };
}

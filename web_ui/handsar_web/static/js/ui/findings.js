// The list of markers and measurements, and the dialog that makes and changes one.

import { byId, element, setRows, setText } from "../dom.js";
import { mm, place } from "../format.js";
import { goTo } from "../image/cursor.js";
import { distanceM, fromWorld, toWorld } from "../image/grid.js";
import { cursorIn, mainImage } from "../image/pictures.js";
import { addMarker, changeMarker, deleteMarker, shownImage } from "../net/findings.js";
import { state, update, watch } from "../state.js";
import { openForm } from "./dialogs.js";
import { toast } from "./notices.js";

export const SAME_PLACE_M = 1e-6;

const dialog = byId("marker-dialog");
const fields = dialog.querySelector("form").elements;

export function setUpFindings() {
  watch(["scan"], () => (byId("findings-card").hidden = byId("mark").hidden = !state.scan || state.scan.recording));
  watch(["markers", "original", "focused"], () => {
    setRows(byId("markers"), state.markers, createRow);
    setText(byId("marker-count"), state.markers.length ? String(state.markers.length) : "");
    byId("no-markers").hidden = state.markers.length > 0;
  });
  // Until the image is final there is nothing to confirm them on.
  watch(["markers", "scan"], () => (byId("confirm-all").hidden = unconfirmedMarkers().length < 2 || state.scan.imaging));
  watch(["scan", "cursor", "cursorSeeks", "ruler", "measuring", "mode", "original", "focused", "shown"], () => {
    const draft = pointedAt();
    byId("mark").disabled = !draft;
    setText(byId("mark"), draft?.end_m ? "Keep length" : "Mark");
  });
  byId("confirm-all").onclick = confirmAll;
  byId("mark").onclick = () => {
    const [draft, image] = [pointedAt(), shownImage()];
    open(draft, draft.end_m ? "New measurement" : "New marker", async (texts) => {
      await addMarker(image, { ...draft, ...texts });
      update(draft.end_m ? { ruler: null } : { cursor: state.mode === "slice" ? state.cursor : null });
    });
  };
}

export const unconfirmedMarkers = () => state.markers.filter((marker) => marker.remark);

async function confirmAll() {
  const image = shownImage();
  try {
    for (const { id, position_m } of unconfirmedMarkers()) await changeMarker(image, id, { position_m });
  } catch (error) {
    toast(error.message);
  }
}

/** A place along the views' axes, with its depth if that is known. */
export function placeText({ position_m: positionM, end_m: endM, depth_m: depthM }) {
  const grid = mainImage().preview?.grid ?? {};
  const where = endM ? `${mm(distanceM(positionM, endM))} mm long` : place(fromWorld(grid, positionM));
  return typeof depthM === "number" ? `${where}\ndepth ${mm(depthM)} mm` : where;
}

/** The ruler's line while measuring, or else the cursor's place, in the world. */
function pointedAt() {
  const { preview, volume } = mainImage();
  const { ruler, measuring, cursorSeeks } = state;
  const cursorM = cursorSeeks === null && cursorIn(volume);
  // After a change of settings the old picture stays for a while.
  if (!preview || preview.revision < state.scan.revision) return null;
  if (ruler && (measuring || !cursorM))
    return { position_m: toWorld(preview.grid, ruler.from), end_m: toWorld(preview.grid, ruler.to) };
  return cursorM ? { position_m: toWorld(preview.grid, cursorM) } : null;
}

function createRow() {
  const [number, label] = [element("b", { class: "number" }), element("strong", { dir: "auto" })];
  const [where, note] = [element("span", { class: "hint" }), element("span", { class: "note", dir: "auto" })];
  const remark = element("span", { class: "remark" });
  const show = element("button", { class: "entry" }, number, element("span", {}, label, where, note, remark));
  const edit = element("button", { class: "quiet" });

  function fill(marker) {
    setText(number, String(marker.id));
    setText(label, marker.label || (marker.end_m ? "Measurement" : "Marker"));
    setText(where, placeText(marker));
    setText(note, marker.note);
    setText(remark, marker.remark);
    setText(edit, marker.remark ? "Check" : "Edit");
    show.onclick = () => goTo(marker.position_m) || toast("It lies outside the region that is imaged", "info");
    edit.onclick = () => openEditor(marker);
  }

  return { node: element("li", {}, show, edit), fill };
}

function openEditor(marker) {
  const [image, { id, position_m, end_m, remark }, pointed] = [shownImage(), marker, pointedAt()];
  const canMove = pointed && !pointed.end_m === !end_m && distanceM(pointed.position_m, position_m) > SAME_PLACE_M;
  const choices = [
    [{}, "Leave it as it is"],
    remark && !state.scan.imaging && [{ position_m }, "Confirm it on this image"],
    canMove && [pointed, `Move it to the ${end_m ? "ruler" : "cursor"}: ${placeText(pointed)}`],
  ].filter(Boolean);
  const save = (texts) => changeMarker(image, id, { ...texts, ...choices[fields.place.selectedIndex][0] });
  open(marker, `${end_m ? "Measurement" : "Marker"} ${id}`, save, choices);
  fields.remove.onclick = () => {
    const fail = (error) => toast(error.message);
    const offerUndo = (restore) => toast(`Number ${id} was deleted`, "info", () => restore().catch(fail));
    dialog.close();
    deleteMarker(image.scanId, id).then(offerUndo, fail);
  };
}

/** `choices` are what may be done with its place, each as [changes, words]. */
function open(marker, title, save, choices = []) {
  setText(dialog.querySelector("h2"), title);
  setText(byId("marker-place"), placeText(marker).replace("\n", ", "));
  setText(byId("marker-remark"), `${marker.remark} Check that it lies on its echo.`);
  byId("marker-remark").hidden = !marker.remark;
  fields.place.replaceChildren(...choices.map(([, words]) => element("option", {}, words)));
  fields.place.parentElement.hidden = choices.length < 2;
  fields.label.value = marker.label ?? "";
  fields.note.value = marker.note ?? "";
  fields.remove.hidden = !marker.id;
  openForm(dialog, () => save({ label: fields.label.value, note: fields.note.value }));
}

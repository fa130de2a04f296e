// Deleting a scan, and undoing that.

import { byId, setText } from "../dom.js";
import { getJson, scanUrl, send } from "../net/api.js";
import { chooseScan } from "../net/poll.js";
import { state } from "../state.js";
import { openForm } from "./dialogs.js";
import { toast } from "./notices.js";

export function setUpDeleting() {
  byId("delete").onclick = () => {
    const { id, name, recording } = state.scan;
    setText(byId("delete-name"), name);
    byId("delete-loss").hidden = !recording;
    openForm(byId("delete-dialog"), () => deleteScan(id, name));
  };
}

export function restoreScan(id) {
  send("POST", `/api/deleted/${encodeURIComponent(id)}/restore`).then(chooseScan, (error) => toast(error.message));
}

async function deleteScan(id, name) {
  await send("DELETE", scanUrl(id));
  if (state.scanId === id || state.missing) chooseScan(null);
  const isKept = (await getJson("/api/deleted")).some((scan) => scan.id === id);
  if (isKept) toast(`“${name}” was deleted`, "info", () => restoreScan(id));
  else toast(`“${name}” was deleted for good, since the disk has no room to keep it`, "warn");
}

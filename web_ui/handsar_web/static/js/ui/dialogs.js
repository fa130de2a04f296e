// What all dialogs and menus share, and the small dialogs: rename and help.

import { all, byId, setText } from "../dom.js";
import { sentence } from "../format.js";
import { scanUrl, send } from "../net/api.js";
import { refresh } from "../net/poll.js";
import { state } from "../state.js";

export function setUpDialogs() {
  for (const button of all("[data-close]")) button.onclick = () => button.closest("dialog").close();
  for (const menu of all(".menu")) menu.addEventListener("click", () => menu.togglePopover(false));
  byId("open-help").onclick = () => byId("help").showModal();

  // The page may move to a new scan while a dialog is open, so each keeps the scan that it was opened for.
  byId("rename").onclick = () => {
    const { id, name } = state.scan;
    const input = byId("rename-dialog").querySelector("input");
    input.value = name;
    openForm(byId("rename-dialog"), () => send("PATCH", scanUrl(id), { name: input.value }));
    input.select();
  };
}

/** Opens a dialog that closes once `submit(button)` succeeds, and otherwise stays open with the service's reason. */
export function openForm(dialog, submit) {
  const problem = dialog.querySelector(".error");
  setText(problem, "");
  dialog.querySelector("form").onsubmit = async (event) => {
    event.preventDefault();
    event.submitter.disabled = true;
    try {
      await submit(event.submitter);
      dialog.close();
      refresh();
    } catch (error) {
      setText(problem, sentence(error.message));
    }
    event.submitter.disabled = false;
  };
  dialog.showModal();
}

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
  document.addEventListener("beforeinput", keepSignsOfNumbers);

  // The page may move to a new scan while a dialog is open, so each keeps the scan that it was opened for.
  byId("rename").onclick = () => {
    const { id, name } = state.scan;
    const input = byId("rename-dialog").querySelector("input");
    input.value = name;
    openForm(byId("rename-dialog"), () => send("PATCH", scanUrl(id), { name: input.value }));
    input.select();
  };
}

/** A number field drops what it does not know, so that 12,5 would become 125, and the page's own −12 would become 12. */
function keepSignsOfNumbers(event) {
  if (event.target.type !== "number" || !/[,−–]/.test(event.data ?? "")) return;
  event.preventDefault();
  // Of several separators, all but the last part thousands.
  const plain = event.data.replace(/[−–]/g, "-").replace(/[.,](?=.*[.,])/g, "").replace(",", ".");
  document.execCommand("insertText", false, plain); // nothing else types at the caret of a number field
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

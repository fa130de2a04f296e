// Uploading files, chosen or dropped on the page.

import { all, byId } from "../dom.js";
import { uploadFile } from "../net/api.js";
import { chooseScan } from "../net/poll.js";
import { update } from "../state.js";
import { toast } from "./notices.js";

export function setUpUploads() {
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

async function upload(files) {
  for (const file of files) {
    byId("library").close();
    const showProgress = (fraction) => update({ upload: { name: file.name, fraction } });
    showProgress(0);
    await uploadFile(file, showProgress).then(chooseScan, (error) => toast(error.message));
    update({ upload: null });
  }
}

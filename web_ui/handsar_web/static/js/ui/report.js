// The dialog that takes the site and the operator, and then opens or saves the report.

import { byId, element, setText } from "../dom.js";
import { gateText } from "../format.js";
import { gateOn, isGated, mainImage, mainImageName, shownRangeDb } from "../image/pictures.js";
import { scanUrl, send } from "../net/api.js";
import { displayQuery } from "../net/findings.js";
import { state, update, watch } from "../state.js";
import { openForm } from "./dialogs.js";
import { hasVolume } from "./downloads.js";

const dialog = byId("report-dialog");
const fields = dialog.querySelector("form").elements;

export function setUpReport() {
  watch(["scan", "original", "outage"], () => {
    byId("open-report").hidden = !state.scan || state.scan.recording;
    byId("open-report").disabled = !hasVolume() || Boolean(state.outage);
  });
  byId("open-report").onclick = open;
}

function open() {
  const { scan } = state;
  const query = { ...displayQuery(), utc_offset_minutes: -new Date(scan.measured).getTimezoneOffset() };
  fields.site.value = scan.site;
  fields.operator.value = scan.operator || state.operator;
  setText(byId("report-shows"), contents());

  openForm(dialog, async (pressed) => {
    const [site, operator] = [fields.site.value.trim(), fields.operator.value.trim()];
    await send("PATCH", scanUrl(scan.id), { site, operator });
    update({ operator });
    const href = scanUrl(scan.id, `/report?${new URLSearchParams({ ...query, full_size: fields.fullSize.checked })}`);
    element("a", pressed === fields.save ? { href, download: "" } : { href, target: "_blank" }).click();
  });
}

function contents() {
  const { preview, volume } = mainImage();
  const image = mainImageName() === "focused" ? "autofocused image" : "image";
  const gate = isGated() ? `, gated to ${gateText(gateOn((volume ?? preview).grid))}` : "";
  return `It shows the projections of the ${image}, over ${shownRangeDb()} dB${gate}.`;
}

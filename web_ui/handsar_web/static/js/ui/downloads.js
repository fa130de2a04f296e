// Links to the volume and the recording, and saving the views as a PNG.

import { all, byId, element } from "../dom.js";
import { snapshotPng } from "../draw/snapshot.js";
import { sweeps, when } from "../format.js";
import { mainImage, mainImageName, needsVolume } from "../image/pictures.js";
import { scanUrl } from "../net/api.js";
import { state, watch } from "../state.js";

export function setUpDownloads() {
  watch(["scan", "original", "shown"], () => {
    const { scan, original } = state;
    if (!scan) return;
    // A scan that has stopped recording gives no partial volume.
    const hasVolume = original.preview && scan.state !== "failed" && (scan.recording || !scan.imaging);
    for (const link of all("[data-format]")) {
      const query = new URLSearchParams({ format: link.dataset.format, image: mainImageName() });
      if (hasVolume) link.href = scanUrl(scan.id, `/volume?${query}`);
      else link.removeAttribute("href");
    }
    byId("download-recording").href = scanUrl(scan.id, "/recording");
    byId("save-png").disabled = !original.preview;
  });
  byId("save-png").onclick = savePng;
}

async function savePng() {
  const { name, created } = state.scan;
  const { preview, volume } = mainImage();
  const shown = (needsVolume() && volume) || preview;
  const caption = [name, when(created), sweeps(shown.sweeps_imaged)];
  if (state.shown === "focused") caption.push("autofocused");
  const url = URL.createObjectURL(await snapshotPng(byId("views"), caption.join("  ·  ")));
  element("a", { href: url, download: `${name.replace(/[^\p{L}\p{N}]+/gu, "-").slice(0, 80)}.png` }).click();
  URL.revokeObjectURL(url);
}

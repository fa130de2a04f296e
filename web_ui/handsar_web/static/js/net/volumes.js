// Fetches what the socket does not carry: display volumes, and the autofocused image.

import { canRenderVolumes } from "../draw/ray-caster.js";
import { needsVolume } from "../image/pictures.js";
import { state, update, watch } from "../state.js";
import { getPacked, scanUrl } from "./api.js";

// A display volume costs the service far more than a preview, so a live one is fetched at a rested pace.
const REST_MS = { needed: 250, background: 1200, failed: 2000 };
const REST_PER_FETCH_TIME = 3;
const OVERLOADED_S = 1;

let busy = false;

export function fetchVolumes() {
  watch(["scan"], forgetStaleFocus);
  watch(["scan", "original", "shown", "mode", "colour", "gate", "cursor", "large", "outage"], fetchNext);
}

function forgetStaleFocus() {
  const { scan, focused, shown } = state;
  const stale = scan?.autofocus?.state !== "accepted" || focused.preview?.revision !== scan.revision;
  if (stale && (focused.preview || shown !== "original")) update({ focused: {}, shown: "original" });
}

async function fetchNext() {
  const wanted = !busy && !state.outage && nextWanted();
  if (!wanted) return;
  busy = true;
  const { image, part, route } = wanted;
  const { scanId } = state;
  const startedMs = performance.now();
  let restMs = 0;
  try {
    const data = await getPacked(scanUrl(scanId, `${route}?image=${image}`));
    if (scanId === state.scanId) keep(image, part, data);
    if (part === "volume" && image === "original") {
      restMs = Math.max(
        REST_MS[inUse() ? "needed" : "background"],
        REST_PER_FETCH_TIME * (performance.now() - startedMs),
      );
    }
  } catch {
    restMs = REST_MS.failed; // The poll reports an outage, and the scan's state any other cause.
  }
  setTimeout(() => {
    busy = false;
    fetchNext();
  }, restMs);
}

function keep(image, part, data) {
  if (part === "preview") update({ focused: { preview: data }, shown: "both" });
  else if (data.revision === state[image].preview?.revision) update({ [image]: { ...state[image], volume: data } });
}

function nextWanted() {
  const { scan, focused, shown } = state;
  if (!scan) return null;
  if (scan.autofocus?.state === "accepted" && !focused.preview) {
    return { image: "focused", part: "preview", route: "/preview" };
  }
  if (!inUse() && (!canRenderVolumes() || scan.behind_s > OVERLOADED_S)) return null;
  const image = (shown === "both" ? ["original", "focused"] : [shown]).find((name) => {
    const { preview, volume } = state[name];
    return preview?.revision === scan.revision && !(volume?.sweeps_imaged >= preview.sweeps_imaged);
  });
  return image && { image, part: "volume", route: "/display" };
}

/** Whether more than the small 3-D view depends on the volume. */
function inUse() {
  return needsVolume() || state.cursor !== null || state.large === "3d";
}

// Keeps the service's state fresh, and chooses the scan to show. Its cost does not grow with the library.

import { loseScan, openScan, state, update, watch } from "../state.js";
import { getJson, scanUrl } from "./api.js";

const INTERVAL_MS = 700;
const TIMEOUT_MS = 8000;
const ACTIVE_WITHIN_S = 2;

let linkedId = location.hash.slice(1); // until it has been looked for
let seen = null; // the ids that the service has named as its last opened
let latestRequest = 0;

export async function pollService() {
  watch(["scanId", "missing"], () => {
    if (!linkedId && !state.missing) history.replaceState(null, "", state.scanId ? `#${state.scanId}` : "/");
  });
  addEventListener("hashchange", () => {
    linkedId = location.hash.slice(1);
    refresh();
  });
  for (;;) {
    await refresh();
    await new Promise((resolve) => setTimeout(resolve, INTERVAL_MS));
  }
}

/** Shows the operator's choice; with null, whichever scan is the most recent. An answer on its way cannot undo it. */
export function chooseScan(scan) {
  if (scan) seen?.add(scan.id);
  openScan(scan);
  return refresh();
}

export async function refresh() {
  const request = ++latestRequest;
  try {
    const service = await getJson("/api/service", TIMEOUT_MS);
    const next = await nextScan(service);
    if (request !== latestRequest) return;
    update({ service, outage: null });
    if (next) openScan(next);
    else if (linkedId) loseScan();
    linkedId = "";
    seen = (seen ?? new Set()).add(service.last_opened);
  } catch (error) {
    if (request === latestRequest) update({ outage: error });
  }
}

/** A newly started scan takes the page, unless the operator is watching another scanner at work. */
async function nextScan({ last_opened: lastOpened, recording, scan_count: count }) {
  if (linkedId) return find(linkedId);
  const busy = state.scan?.silent_s < ACTIVE_WITHIN_S && recording.some(({ id }) => id === state.scanId);
  if (seen && lastOpened && !seen.has(lastOpened) && !busy) return find(lastOpened);
  if (state.scanId || state.missing || !count) return null;
  return recording.length ? find(recording[0].id) : (await getJson("/api/scans?limit=1", TIMEOUT_MS))[0];
}

function find(id) {
  return getJson(scanUrl(id), TIMEOUT_MS).catch((error) => {
    if (error.status !== 404) throw error;
    return null;
  });
}

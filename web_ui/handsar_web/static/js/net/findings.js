// Keeps the open scan's markers fresh, whoever changes them, and changes them.

import { gateOn, isGated, mainImage, mainImageName } from "../image/pictures.js";
import { state, update, whenChanged } from "../state.js";
import { getJson, scanUrl, send } from "./api.js";

let latestRequest = 0;

export function followMarkers() {
  // Their depths and levels change with the image.
  const version = ({ scan, outage } = state) =>
    String([scan?.id, scan?.findings_revision, scan?.revision, scan?.state, scan?.imaging, mainImageName(), !outage]);
  whenChanged(["scan", "shown", "outage"], version, () => {
    if (state.scan && (state.scan.marker_count || state.markers.length)) fetchMarkers();
  });
}

export const addMarker = (scanId, marker) => send("POST", scanUrl(scanId, "/markers"), marker).then(fetchMarkers);
export const changeMarker = (scanId, id, changes) =>
  send("PATCH", scanUrl(scanId, `/markers/${id}`), changes).then(fetchMarkers);
export const deleteMarker = (scanId, id) => send("DELETE", scanUrl(scanId, `/markers/${id}`)).then(fetchMarkers);

/** The image and the display settings, as the routes for echoes and the report take them. */
export function displayQuery() {
  const { look, turns, chosenRangeDb } = state;
  const { preview, volume } = mainImage();
  const query = { image: mainImageName(), look, turns };
  if (chosenRangeDb !== null) query.dynamic_range_db = chosenRangeDb;
  if (preview && isGated()) {
    const { nearM, farM } = gateOn((volume ?? preview).grid);
    Object.assign(query, { gate_from_m: nearM, gate_to_m: farM });
  }
  return query;
}

async function fetchMarkers() {
  const [request, { scanId }] = [++latestRequest, state];
  // The poll reports an outage.
  const answer = scanId && (await getJson(scanUrl(scanId, `/findings?image=${mainImageName()}`)).catch(() => null));
  if (answer && request === latestRequest && scanId === state.scanId) update({ markers: answer.markers });
}

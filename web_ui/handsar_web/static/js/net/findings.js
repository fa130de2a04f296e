// Keeps the open scan's markers fresh, whoever changes them, and changes them.

import { gateOn, isGated, mainImage, mainImageName } from "../image/pictures.js";
import { state, update, whenChanged } from "../state.js";
import { getJson, scanUrl, send } from "./api.js";

let latestRequest = 0;

export function followMarkers() {
  // Their places, depths and levels change with the image.
  const version = ({ scan, outage } = state) =>
    String([scan?.id, scan?.findings_revision, scan?.revision, scan?.state, scan?.imaging, mainImageName(), !outage]);
  whenChanged(["scan", "shown", "outage"], version, () => {
    if (state.scan && (state.scan.marker_count || state.markers.length)) fetchMarkers();
  });
}

/** The image that is shown now. A marker's places mean something only with it. */
export const shownImage = () => ({ scanId: state.scanId, name: mainImageName(), revision: state.scan.revision });

export const addMarker = (image, marker) => sendFor(image, "POST", "/markers", marker);
export const changeMarker = (image, id, changes) => sendFor(image, "PATCH", `/markers/${id}`, changes);

/** Gives a function that brings it back, as it was made. */
export async function deleteMarker(scanId, number) {
  const made = (await getJson(scanUrl(scanId, "/markers"))).find(({ id }) => id === number);
  await send("DELETE", scanUrl(scanId, `/markers/${number}`)).then(fetchMarkers);
  return () => send("POST", scanUrl(scanId, "/markers"), { ...made, id: undefined }).then(fetchMarkers);
}

async function sendFor({ scanId, name, revision }, method, route, body) {
  if (body.position_m && scanId === state.scanId && revision !== state.scan.revision)
    throw new Error("The scan was imaged again meanwhile. Point at the place in the new picture.");
  await send(method, scanUrl(scanId, `${route}?image=${name}`), body).then(fetchMarkers);
}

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

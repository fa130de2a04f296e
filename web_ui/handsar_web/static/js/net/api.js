// Requests to the service. A failure is a ServiceError whose message can be shown as it is.

import { decode } from "./msgpack.js";

const TIMEOUT_MS = 30_000;
const UNREACHABLE = "The service does not answer.";

export class ServiceError extends Error {
  constructor(message, status = 0) {
    super(message);
    this.status = status;
  }
}

export const scanUrl = (id, route = "") => `/api/scans/${encodeURIComponent(id)}${route}`;

export const getJson = (url, timeoutMs) => request(url, {}, (response) => response.json(), timeoutMs);
export const getListing = (url) =>
  request(url, {}, async (response) => ({
    items: await response.json(),
    total: Number(response.headers.get("X-Total-Count")),
  }));
export const getPacked = (url) => request(url, {}, async (response) => decode(await response.arrayBuffer()));

/** Sends a command, with a JSON body if there is one, and gives the answer's JSON or null. */
export function send(method, url, body) {
  const json = body && { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
  return request(url, { method, ...json }, async (response) => parse(await response.text()));
}

/** Uploads a recording or scan file. Unlike fetch, XMLHttpRequest reports progress. */
export function uploadFile(file, onProgress) {
  return new Promise((resolve, reject) => {
    const upload = new XMLHttpRequest();
    upload.open("POST", `/api/scans?${new URLSearchParams({ filename: file.name })}`);
    upload.upload.onprogress = (event) => onProgress(event.loaded / event.total);
    upload.onerror = () => reject(new ServiceError("The upload broke off. The file may be past the size limit."));
    upload.onload = () => {
      if (upload.status < 300) resolve(parse(upload.responseText));
      else reject(refusal(upload.status, upload.responseText));
    };
    upload.send(file);
  });
}

async function request(url, options, read, timeoutMs = TIMEOUT_MS) {
  try {
    const response = await fetch(url, { ...options, cache: "no-store", signal: AbortSignal.timeout(timeoutMs) });
    if (!response.ok) throw refusal(response.status, await response.text());
    return await read(response);
  } catch (error) {
    throw error instanceof ServiceError ? error : new ServiceError(UNREACHABLE);
  }
}

function refusal(status, text) {
  const detail = parse(text)?.detail;
  return new ServiceError(typeof detail === "string" ? detail : `The service answered with status ${status}.`, status);
}

function parse(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}

// Requests to the service. Each is short and has a time limit. The page keeps no connection open, because a browser
// allows only six to one host, which six tabs would use up.

const READ_TIME = 3000;
const CHANGE_TIME = 20_000;
const TOKEN = "tagwire-token";

/** A request that has failed. `status` is 0 if no answer came from the service. */
export class Failure extends Error {
  /**
   * @param {number} status
   * @param {{message: string, kind?: string, outcome?: string, switch?: Switch}} error
   */
  constructor(status, error) {
    super(error.message);
    this.status = status;
    this.error = error;
  }
}

/** @param {string} token */
export const setToken = (token) => localStorage.setItem(TOKEN, token);

/**
 * A route's path, relative to the page so that a proxy may add a prefix.
 * @param {...string} segments
 */
export const path = (...segments) => segments.map(encodeURIComponent).join("/");

/**
 * Sends a GET, or a POST if there is a body.
 * @param {string} url
 * @param {object} [body]
 * @returns {Promise<any>} The reply's JSON
 */
export async function request(url, body) {
  const token = localStorage.getItem(TOKEN);
  const headers = {
    accept: "application/json",
    ...(body && { "content-type": "application/json" }),
    ...(token && { authorization: `Bearer ${/^[!-~]+$/.test(token) ? token : ""}` }),
  };
  const signal = AbortSignal.timeout(body ? CHANGE_TIME : READ_TIME);
  let response, json;
  try {
    // With "no-store", tabs that ask for the same URL do not wait for each other at the browser's cache.
    response = await fetch(url, { method: body ? "POST" : "GET", headers, body: JSON.stringify(body), signal, cache: "no-store" });
    json = await response.json();
  } catch {
    // A proxy's error page is no JSON.
    throw new Failure(0, { message: "the service does not answer" });
  }
  if (!response.ok) throw new Failure(response.status, json?.error ?? { message: response.statusText });
  return json;
}

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

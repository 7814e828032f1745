// Requests to the server. Their addresses are relative, so each carries the key that is in the page's own.

const GONE = 410;

/** A refusal or a silence of the server, as opposed to a fault of the page. */
export class ServerError extends Error {}

/** The response, or null if what was asked for is out of date. A refusal is thrown, in the server's words. */
export async function request(path, options) {
  const response = await fetch(path, options).catch(() => {
    throw new ServerError("The preview's server does not answer.");
  });
  if (response.status === GONE) return null;
  if (response.ok) return response;
  const answer = await response.json().catch(() => ({}));
  throw new ServerError(answer.error ?? `The server answered ${response.status}. Reload the page.`);
}

export const get = async (path) => (await request(path))?.json();

let lastPost = Promise.resolve();

/** Sends a change. Changes go one at a time, so that they arrive in order. */
export function post(path, body = {}) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const answer = lastPost.then(async () => (await request(path, options)).json());
  lastPost = answer.catch(() => {});
  return answer;
}

export function watchState(onState, onGone) {
  const socket = new WebSocket(new URL("state", location.href.replace(/^http/, "ws")));
  socket.onmessage = (event) => onState(JSON.parse(event.data));
  socket.onclose = onGone;
}

// Requests to the server. Their addresses are relative, so each carries the key that is in the page's own.

const GONE = 410;

/** The number of the clip that this page shows. */
export const CLIP = Number(new URLSearchParams(location.search).get("clip"));

function addressOf(path) {
  const address = new URL(path, location.href);
  address.searchParams.set("clip", CLIP);
  return address;
}

/** A refusal or a silence of the server, as opposed to a fault of the page. */
export class ServerError extends Error {}

/** The response, or null if what was asked for is out of date. A refusal is thrown, in the server's words. */
export async function request(path, options) {
  const response = await fetch(addressOf(path), options).catch(() => {
    throw new ServerError("The preview's server does not answer.");
  });
  if (response.status === GONE) return null;
  if (response.ok) return response;
  const answer = await response.json().catch(() => ({}));
  throw new ServerError(answer.error ?? `The server answered ${response.status}. Reload the page.`);
}

export const get = async (path) => (await request(path))?.json();

let lastPost = Promise.resolve();
let wasRefused = false; // Whether a change has been refused since the user last pressed anything.

for (const type of ["pointerdown", "keydown"]) addEventListener(type, () => noteRefusal(false), { capture: true });

export function noteRefusal(isRefused = true) {
  wasRefused = isRefused;
}

/** Waits for the changes that were sent. A click first confirms what was being typed, and gets false if that failed. */
export async function settled() {
  await lastPost;
  return !wasRefused;
}

/** Sends a change. Changes go one at a time, so that they arrive in order. */
export function post(path, body = {}) {
  const options = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const answer = lastPost.then(async () => (await request(path, options))?.json());
  lastPost = answer.catch(() => noteRefusal());
  return answer;
}

/** Returns a function that tells the server where the playhead is. */
export function watchState(onState, onGone) {
  const socket = new WebSocket(addressOf("state").href.replace(/^http/, "ws"));
  socket.onmessage = (event) => onState(JSON.parse(event.data));
  socket.onclose = onGone;
  addEventListener("beforeunload", () => {
    socket.onclose = null; // Firefox closes the socket while the page is still shown.
  });
  return (frame) => socket.readyState === WebSocket.OPEN && socket.send(frame);
}

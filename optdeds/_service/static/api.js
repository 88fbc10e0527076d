// Requests to the service, with the token where one is needed.

import { byId } from "./dom.js";

export class Refusal extends Error {
  constructor(status, { detail, mistakes = [] }) {
    super(detail);
    Object.assign(this, { status, mistakes });
  }
}

let asking = null;

function askForToken() {
  asking ??= new Promise((resolve) => {
    if (sessionStorage.token) byId("unlock-hint").textContent = "That token was refused.";
    byId("token").value = "";
    byId("unlock").onclose = () => {
      sessionStorage.token = byId("token").value.trim();
      asking = null;
      resolve();
    };
    byId("unlock").showModal();
  });
  return asking;
}

function notify(text) {
  Object.assign(byId("notice"), { textContent: text, hidden: !text });
}

export async function request(path, { method = "GET", body, signal } = {}) {
  for (;;) {
    const token = sessionStorage.token;
    const headers = { "Content-Type": "application/json" };
    if (token) headers.Authorization = `Bearer ${token}`;
    const response = await fetch(path, { method, headers, signal, body: JSON.stringify(body) }).catch(
      (error) => {
        if (!signal?.aborted) notify("The server does not answer. Its jobs go on once it is back.");
        throw error;
      },
    );
    notify("");
    if (response.ok) return response;
    if (response.status !== 401) {
      const fallback = { detail: `The server answered with status ${response.status}.` };
      throw new Refusal(response.status, await response.json().catch(() => fallback));
    }
    if (token === sessionStorage.token) await askForToken();
  }
}

export const json = async (...given) => (await request(...given)).json();
export const text = async (...given) => (await request(...given)).text();

/** Server-sent events as [name, data]. The browser's own EventSource cannot send a token. */
export async function* events(path, signal) {
  const response = await request(path, { signal });
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let unread = "";
  for (let part; !(part = await reader.read()).done; ) {
    const blocks = (unread + part.value).split("\n\n");
    unread = blocks.pop();
    for (const block of blocks) {
      const found = /^event: (\w+)\ndata: (.*)$/s.exec(block);
      if (found) yield [found[1], JSON.parse(found[2])];
    }
  }
}

// Calls the service's public routes. Addresses are relative, so the page also works under a proxy's prefix.

export class Refusal extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

function lost() {
  throw new Refusal("The server does not answer. Your plan is kept, and it is safe to try again.");
}

export const setToken = token => sessionStorage.setItem("token", token.trim());

export async function call(method, path, body, more = {}) {
  const token = sessionStorage.getItem("token");
  // A header holds bytes, and the server compares them as UTF-8.
  const headers = token ? { Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}` } : {};
  if (body && !(body instanceof FormData)) {
    headers["Content-Type"] = "application/json";
    body = JSON.stringify(body);
  }
  const response = await fetch(`v1/${path}`, { method, headers: { ...headers, ...more }, body }).catch(lost);
  if (response.ok) return response;
  const { detail } = await response.json().catch(() => ({}));
  throw new Refusal(detail ?? "The server could not do that. Your plan is as it was.", response.status);
}

export const blob = async (...request) => (await call(...request)).blob().catch(lost);

export async function json(...request) {
  const response = await call(...request);
  return response.status === 204 ? null : response.json().catch(lost);
}

/** Yield the name and data of each server-sent event. EventSource can send neither a body nor a token. */
export async function* events(path, body) {
  const reader = (await call("POST", path, body)).body.pipeThrough(new TextDecoderStream()).getReader();
  let pending = "";
  for (let chunk = await reader.read().catch(lost); !chunk.done; chunk = await reader.read().catch(lost)) {
    const blocks = (pending + chunk.value).split("\n\n");
    pending = blocks.pop();
    for (const block of blocks) {
      const [, name, data] = block.match(/^event: (\w+)\ndata: (.*)$/s);
      if (name === "error") throw new Refusal(JSON.parse(data).detail);
      yield [name, JSON.parse(data)];
      if (name === "done") return;
    }
  }
  lost();
}

// Requests to the service. Addresses are relative, so the page works behind a path prefix.

const TOKEN = "stillscene-token";
const UNREACHABLE = "The service does not answer.";

export const address = (path) => `../${path}`;

function authorization(token = sessionStorage.getItem(TOKEN)) {
  return token ? { Authorization: `Bearer ${token}` } : {};
}

function refusal(status, text) {
  let detail;
  try {
    detail = JSON.parse(text).detail;
  } catch {
    // A proxy's error page is not JSON.
  }
  return Object.assign(new Error(detail ?? `The service answered with status ${status}.`), { status });
}

// Send a request, and resolve to its JSON. A refusal rejects with the service's message and its `status`.
export async function ask(path, { method = "GET", body, headers } = {}) {
  const response = await fetch(address(path), {
    method,
    body: body && JSON.stringify(body),
    headers: { ...authorization(), ...(body && { "Content-Type": "application/json" }), ...headers },
  }).catch(() => Promise.reject(new Error(UNREACHABLE)));
  const text = await response.text();
  if (!response.ok) throw refusal(response.status, text);
  return text && JSON.parse(text);
}

export async function signIn(token) {
  const caller = await ask("session", { method: "POST", headers: authorization(token) });
  if (token) sessionStorage.setItem(TOKEN, token);
  return caller;
}

export async function signOut() {
  sessionStorage.removeItem(TOKEN);
  await ask("session", { method: "DELETE" });
}

// Upload a file, and resolve to its href. It uses XMLHttpRequest, because fetch() does not report its progress.
export function upload(file, onProgress, signal) {
  const name = file.name.replace(/[^\p{L}\p{N} .()+,=-]|^[^\p{L}\p{N}]/gu, "_");
  const short = [...name].slice(/^[ -~]*$/.test(name) ? -120 : -48).join("").replace(/^[ .()+,=-]/, "_");
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    request.open("PUT", address(`uploads/${encodeURIComponent(short)}`));
    for (const header of Object.entries(authorization())) request.setRequestHeader(...header);
    request.upload.onprogress = (event) => onProgress(event.loaded / (event.total || 1));
    request.onerror = () => reject(new Error("The upload broke off. The file may be over the service's limit."));
    request.onabort = () => reject(new Error("The upload was cancelled."));
    request.onload = () => {
      if (request.status === 201) resolve(JSON.parse(request.responseText).href);
      else reject(refusal(request.status, request.responseText));
    };
    signal.addEventListener("abort", () => request.abort());
    request.send(file);
  });
}

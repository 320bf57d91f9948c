// Requests to the device, with the session's token.

const TOKEN = "bumpless-session";

/** The device has answered, and said no. */
export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @typedef {{device?: string, body?: unknown, patience?: number}} Options `patience` is in ms. */

/**
 * With a body, it is a POST.
 * @param {string} route
 * @param {Options} options
 */
export async function request(route, { device, body, patience } = {}) {
  const token = sessionStorage.getItem(TOKEN);
  const response = await fetch(`api/${route}${device ? `?${new URLSearchParams({ device })}` : ""}`, {
    method: body === undefined ? "GET" : "POST",
    headers: { "Content-Type": "application/json", ...(token ? { Authorization: `Session ${token}` } : {}) },
    body: body === undefined ? undefined : JSON.stringify(body),
    signal: patience ? AbortSignal.timeout(patience) : undefined,
    credentials: "omit",
  });
  if (!response.ok) throw new Refusal(response.status, (await response.text()).trim());
  return response;
}

/** @type {(route: string, options?: Options) => Promise<any>} */
export const call = async (route, options) => (await request(route, options)).json();

/**
 * @param {string} name
 * @param {string} password
 */
export async function logIn(name, password) {
  sessionStorage.setItem(TOKEN, (await call("login", { body: { name, password } })).session);
}

export async function logOut() {
  await call("logout", { body: {} }).catch(() => {});
  sessionStorage.removeItem(TOKEN);
}

/** @param {unknown} error */
export const explained = (error) =>
  error instanceof Refusal
    ? `The device refuses: ${error.message}.`
    : "The device has not answered. If this was an order, see the audit log for what became of it.";

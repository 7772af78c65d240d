// Requests to the server. Addresses are relative, so each carries the secret of the page's own address.

export class Lost extends Error {
  constructor() {
    super(
      "The page has lost hypnolab review, and takes no edits. All that was shown as saved is on disk. " +
        "Start the command again, and open the address that it prints.",
    );
  }
}

const PATIENCE_MS = 30000;

export async function ask(path, body) {
  const options = { signal: AbortSignal.timeout(PATIENCE_MS) };
  if (body) {
    options.method = "POST";
    options.headers = { "Content-Type": "application/json" };
    options.body = JSON.stringify(body);
  }
  let response;
  let text;
  try {
    response = await fetch(path, options);
    text = await response.text();
  } catch {
    throw new Lost();
  }
  if (response.status === 403) throw new Lost(); // a new server has another secret
  if (!response.headers.get("Content-Type").includes("json")) {
    throw new Error(`The server answered with the error ${response.status}. Its terminal may say why.`);
  }
  const answer = JSON.parse(text);
  if (!response.ok) throw Object.assign(new Error(answer.error), answer);
  return answer;
}

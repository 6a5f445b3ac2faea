// Shows the state, the request and the answer. Whatever a server sent is only ever set as text.

const MOST_SCORES = 10;
/** A request's header, which holds fingerprints and lengths, ends before this byte. */
const CIPHER_START = 108;
const DOUBTS = {
  close_call: "two classes are too close to tell apart",
  unusual_input: "the picture is unlike those that the model was compiled with",
  unusual_output: "the scores are unlike those of ordinary pictures",
  few_samples: "the model was compiled with too few pictures to tell",
};

export const byId = (id) => document.getElementById(id);
export const showBytes = (bytes) =>
  bytes < 1e6 ? `${Math.round(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
export const showMs = (ms) => (ms < 1000 ? `${Math.round(ms)} ms` : `${(ms / 1000).toFixed(1)} s`);

function tell(id, text) {
  Object.assign(byId(id), { textContent: text, hidden: !text });
}

export function showStatus(text, share) {
  tell("status", text);
  tell("error", "");
  Object.assign(byId("progress"), { value: share ?? 0, hidden: share === undefined });
}

export function showError(text) {
  showStatus("");
  tell("error", text);
}

export function showRequest(request) {
  const canvas = byId("cipher");
  const cipher = request.subarray(CIPHER_START);
  const image = new ImageData(canvas.width, canvas.height);
  image.data.forEach((_, at) => (image.data[at] = at % 4 === 3 ? 255 : cipher[at >> 2]));
  canvas.getContext("2d").putImageData(image, 0, 0);
  const digits = Array.from(cipher.subarray(0, 39), (byte) => byte.toString(16).padStart(2, "0"));
  tell("hex", `${digits.join(" ")} …`);
  const size = showBytes(request.length);
  tell("sent", `${size} left this browser. The same picture looks different every time.`);
}

export function clearAnswer() {
  byId("scores").replaceChildren();
  Object.entries({ verdict: "–", doubt: "", times: "" }).forEach((entry) => tell(...entry));
}

export function showAnswer(answer, labels, times) {
  const { scores } = answer;
  const name = (at) => String((labels?.length === scores.length ? labels : [])[at] ?? at);
  const ranked = Array.from(scores.keys()).sort((a, b) => scores[b] - scores[a]);
  const shown = scores.length > MOST_SCORES ? ranked.slice(0, MOST_SCORES) : scores.keys();
  const [low, high] = [Math.min(0, scores[ranked.at(-1)]), Math.max(0, scores[ranked[0]])];
  clearAnswer();
  for (const at of shown) {
    const row = byId("scores").insertRow();
    row.classList.toggle("best", at === ranked[0]);
    row.append(Object.assign(document.createElement("th"), { scope: "row", textContent: name(at) }));
    const bar = Object.assign(document.createElement("div"), { className: "bar" });
    bar.style.width = `${(100 * (scores[at] - low)) / (high - low || 1)}%`;
    row.insertCell().append(bar);
    row.insertCell().textContent = scores[at].toFixed(3);
  }
  tell("verdict", String(answer.label ?? answer.class ?? "–"));
  tell("doubt", answer.uncertain ? `Uncertain: ${DOUBTS[answer.doubt]}.` : "");
  const [encrypt, evaluate, decrypt] = times.map(showMs);
  tell("times", `Encryption took ${encrypt}, the server ${evaluate}, and decryption ${decrypt}.`);
}

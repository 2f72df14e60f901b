// Draws /api/status twice a second. Callers and the core choose some of its text, so everything
// goes into the page as text nodes, never as markup.
"use strict";

const REFRESH_MS = 500;
const TIMEOUT_MS = 4000;
const MAX_CALLS_SHOWN = 300;
const QUIETEST_DBM0 = -60;
const LATE_US = 5000;
const NORMAL_CLEARING = 16;

const STATES = {
  receiving: "Dialling", collect_digits: "Keying identity", wait_answer: "Calling radio",
  calling: "Calling telephone", active: "Active", announcement: "Announcement",
  failure_tone: "Failure tone", clearing: "Clearing",
};
const FLOORS = {
  free: ["Free", ""], requested: ["Requested", "wait"], queued: ["Queued", "wait"],
  phone: ["Telephone", "talking"], other: ["Other party", "active"], withdrawn: ["Withdrawn", "bad"],
};
const PARTIES = { isdn: "ISDN", tetra: "TETRA", gateway: "Gateway" };

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter((child) => child != null && child !== ""));
  return node;
}

const pill = (text, kind) => element("span", `pill ${kind}`, text);
const count = (number) => number.toLocaleString("en");
const micros = (us) => (us < 1000 ? `${Math.round(us)} µs` : `${+(us / 1000).toFixed(1)} ms`);
const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);

function duration(ms) {
  const s = Math.floor(ms / 1000);
  if (s >= 86400) return `${Math.floor(s / 86400)} d ${Math.floor(s / 3600) % 24} h`;
  if (s >= 3600) return `${Math.floor(s / 3600)} h ${Math.floor(s / 60) % 60} min`;
  return s >= 60 ? `${Math.floor(s / 60)} min ${s % 60} s` : `${s} s`;
}

function bar(fraction, kind = "") {
  const fill = element("i");
  fill.style.width = `${Math.min(100, Math.max(0, 100 * fraction))}%`;
  return element("span", `bar ${kind}`, fill);
}

// Leaves alone what has not changed, so that text can be selected and copied.
function show(id, ...children) {
  const place = document.getElementById(id);
  const next = place.cloneNode(false);
  next.append(...children);
  if (!next.isEqualNode(place)) place.replaceChildren(...next.childNodes);
}

function table(rows, whenEmpty, columns) {
  if (!rows.length) return element("p", "quiet", whenEmpty);
  const cells = (row) => Object.entries(columns).map(([label, value]) => {
    const cell = element("td", "", value(row));
    cell.dataset.label = label;
    return cell;
  });
  const head = element("tr", "", ...Object.keys(columns).map((label) => element("th", "", label)));
  const body = rows.map((row) => element("tr", "", ...cells(row)));
  return element("table", "", element("thead", "", head), element("tbody", "", ...body));
}

const telephone = (call) => (call.restricted ? "restricted" : call.number ?? "unknown");
const radio = (call) => `${call.group ? "group" : "radio"} ${call.identity ?? ""}`.trim();
const from = (call) => (call.direction === "incoming" ? telephone(call) : radio(call));
const to = (call) => (call.direction === "incoming" ? radio(call) : telephone(call));
const place = (call) => call.line && (call.channel ? `${call.line}/${call.channel}` : call.line);

function level(dbm0) {
  if (dbm0 == null) return null;
  const text = dbm0 > QUIETEST_DBM0 ? `${dbm0} dBm0` : "silent";
  return element("span", "quiet", bar(1 - dbm0 / QUIETEST_DBM0), text);
}

function channelKind(call) {
  if (call?.state !== "active") return "setup";
  if (call.held_by) return "held";
  return call.floor === "phone" ? "talking" : "active";
}

function drawLine(line, callsByPlace) {
  const channels = line.channels.map((number) => {
    const call = callsByPlace.get(`${line.name}/${number}`);
    const cell = element("span", `channel ${line.busy.includes(number) ? channelKind(call) : ""}`, number);
    if (call) cell.title = `${from(call)} to ${to(call)}`;
    return cell;
  });
  const faults = Object.entries(line.counts)
    .filter(([name, value]) => name !== "packets" && value > 0)
    .map(([name, value]) => `${name.replaceAll("_", " ")}: ${count(value)}`);
  const notes = [`${line.busy_channels} of ${line.channels.length} busy`, ...faults];
  if (line.trace) notes.push(`tracing to ${line.trace}`);
  const state = line.alarm ? pill("Down", "bad") : line.draining ? pill("Draining", "wait") : pill("Up", "good");
  const alarm = line.alarm && element("span", "failed", line.alarm);
  const title = element("p", "", element("b", "", line.name), state, alarm, element("span", "quiet", notes.join(" · ")));
  return element("div", line.alarm ? "line down" : "line", title, element("div", "map", ...channels));
}

function drawCalls(calls) {
  const more = calls.length - MAX_CALLS_SHOWN;
  show("calls", table(calls.slice(-MAX_CALLS_SHOWN), "No calls.", {
    Call: (call) => call.call,
    Channel: place,
    From: from,
    To: to,
    State: (call) => (call.held_by ? pill(`Held by ${PARTIES[call.held_by]}`, "held") : STATES[call.state] ?? call.state),
    Floor: (call) => (call.floor ? pill(...FLOORS[call.floor] ?? [call.floor, ""]) : call.mode),
    "Telephone level": (call) => level(call.from_phone_dbm0),
    "Radio level": (call) => level(call.from_radio_dbm0),
    Age: (call) => duration(call.age_ms),
  }), more > 0 ? element("p", "quiet", `${count(more)} older calls are listed by: tetra-isdn ctl calls`) : "");
}

// In the terms of the side that gave it, since the mapping loses detail.
function cause(call) {
  const isdn = `${call.isdn_cause_text} (ISDN ${call.isdn_cause})`;
  const tetra = `${call.tetra_cause_text} (TETRA ${call.tetra_cause})`;
  const text = element("span", call.isdn_cause === NORMAL_CLEARING ? "" : "failed", call.ended_by === "tetra" ? tetra : isdn);
  text.title = `${isdn}\n${tetra}`;
  return text;
}

function drawRecent(recent) {
  show("recent", table(recent, "No call has ended yet.", {
    Ended: (call) => new Date(call.ended).toLocaleString(undefined, { dateStyle: "short", timeStyle: "medium" }),
    Call: (call) => call.call,
    From: from,
    To: to,
    Lasted: (call) => (call.answered ? duration(call.duration_ms) : "not answered"),
    "Ended by": (call) => PARTIES[call.ended_by] ?? call.ended_by,
    Cause: cause,
  }));
}

function drawAudio(audio) {
  const most = Math.max(1, ...audio.histogram.map((bucket) => bucket.blocks));
  const rows = audio.histogram.flatMap(({ up_to_us: bound, blocks }) => [
    element("span", "quiet", bound ? `up to ${micros(bound)}` : "longer"),
    bar(blocks && Math.max(0.005, blocks / most), bound && bound <= LATE_US ? "" : "late"),
    element("span", "", count(blocks)),
  ]);
  const summary = `From when a 5 ms block is due until it is done: ${micros(audio.sum_us / (audio.blocks || 1))} ` +
    `on average, ${micros(audio.max_us)} at worst.`;
  show("audio", element("p", "quiet", summary), element("div", "histogram", ...rows));
}

function drawHealth(text, kind, problems) {
  document.title = `${text} · tetra-isdn`;
  document.getElementById("health").className = `pill ${kind}`;
  show("health", text);
  show("problems", ...problems.map((problem) => element("li", "", problem)));
}

function draw(status) {
  const { lines, calls, totals, problems } = status;
  if (!status.healthy) drawHealth("Out of service", "bad", problems);
  else if (problems.length) drawHealth("Needs attention", "wait", problems);
  else drawHealth("In service", "good", problems);
  show("about", `${status.number} · version ${status.version} · up for ${duration(status.uptime_s * 1000)}`);
  show("figures", ...Object.entries({
    [`TETRA core (${status.core})`]: status.core_up ? "Up" : "Down",
    "Lines up": `${lines.filter((line) => line.up).length} of ${lines.length}`,
    "B channels busy": `${sum(lines, (line) => line.busy_channels)} of ${sum(lines, (line) => line.channels.length)}`,
    "Ended calls answered": `${count(totals.answered)} of ${count(totals.ended)}`,
    "Late audio blocks": count(status.audio.late_blocks),
  }).map(([name, value]) => element("div", "", element("dt", "", name), element("dd", "", value))));
  const callsByPlace = new Map(calls.map((call) => [place(call), call]));
  show("lines", ...lines.map((line) => drawLine(line, callsByPlace)));
  drawCalls(calls);
  drawRecent(status.recent);
  drawAudio(status.audio);
}

async function refresh() {
  try {
    // `fetch` refuses an address with a password in it, which the page's own may have.
    const address = new URL("api/status", location.origin + location.pathname);
    const response = await fetch(address, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (!response.ok) throw new Error(`HTTP status ${response.status}`);
    draw(await response.json());
    document.body.classList.remove("stale");
  } catch (error) {
    document.body.classList.add("stale");
    drawHealth("No contact", "bad", [`the gateway does not answer (${error.message}), so what follows is out of date`]);
  }
  setTimeout(refresh, REFRESH_MS);
}

refresh();

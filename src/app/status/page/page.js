// Draws /api/status twice a second. Callers and the core choose some of its text, so everything
// goes into the page as text nodes, never as markup.
"use strict";

const REFRESH_MS = 500;
const TIMEOUT_MS = 4000;
const MAX_CALLS_SHOWN = 300;
const MAX_UNBROKEN_NAME = 12;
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
const PARTIES = { isdn: "Telephone", tetra: "TETRA", gateway: "Gateway" };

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

// Makes `node` equal to `wanted` and keeps every node that it can, so that a selection survives.
// A `data-key` identifies an element among siblings that come and go.
function update(node, wanted) {
  if (node.isEqualNode(wanted)) return;
  if (node instanceof Text) return void (node.data = wanted.data);
  for (const name of ["className", "title"]) if (node[name] !== wanted[name]) node[name] = wanted[name];
  if (node.style.width !== wanted.style.width) node.style.width = wanted.style.width;
  const keys = new Set([...wanted.children].map((child) => child.dataset.key));
  for (const child of [...node.children]) if (!keys.has(child.dataset.key)) child.remove();
  let next = node.firstChild;
  for (const child of [...wanted.childNodes]) {
    if (next?.nodeName === child.nodeName && next.dataset?.key === child.dataset?.key) {
      update(next, child);
      next = next.nextSibling;
    } else {
      node.insertBefore(child, next);
    }
  }
  while (next?.nextSibling) next.nextSibling.remove();
  next?.remove();
}

function show(id, ...children) {
  const place = document.getElementById(id);
  const wanted = place.cloneNode(false);
  wanted.append(...children);
  update(place, wanted);
}

function keyed(key, node) {
  node.dataset.key = key;
  return node;
}

// `columns` maps each heading to a function of a row, or to `false` to leave the column out.
function table(rows, rowKey, whenEmpty, columns) {
  if (!rows.length) return element("p", "quiet", whenEmpty);
  const shown = Object.entries(columns).filter(([, value]) => value);
  const cells = (row) => shown.map(([label, value]) => keyed(label, element("td", "", value(row))));
  const head = element("tr", "", ...shown.map(([label]) => element("th", "", label)));
  const body = rows.map((row) => keyed(rowKey(row), element("tr", "", ...cells(row))));
  return element("table", "", element("thead", "", head), element("tbody", "", ...body));
}

// In a group call to a telephone, the identity is that of the radio that set the call up.
function radio({ identity, group, direction, identity_name: name }) {
  if (name) return `${name} (${radio({ identity, group, direction })})`;
  if (!group) return `radio ${identity ?? ""}`.trim();
  if (identity == null) return "group call";
  return direction === "incoming" ? `group ${identity}` : `radio ${identity} (group call)`;
}

// Only a name that is too long for its column may break within a word.
const callName = ({ call, emergency }) =>
  element("span", call.length > MAX_UNBROKEN_NAME ? "long" : "", call, emergency ? pill("Emergency", "bad") : null);
function telephone({ restricted, number, phone_name: name }) {
  const shown = restricted ? "restricted" : number ?? "unknown";
  return name ? `${name} (${shown})` : shown;
}
const from = (call) => (call.direction === "incoming" ? telephone(call) : radio(call));
const to = (call) => (call.direction === "incoming" ? radio(call) : telephone(call));
const place = (call) => call.line && (call.channel ? `${call.line}/${call.channel}` : call.line);

const echo = ({ echo_return_loss_db: loss, echo_delay_ms: delay }) => (loss == null ? null : `${loss} dB down, ${delay} ms`);

function level(dbm0) {
  if (dbm0 == null) return null;
  const text = dbm0 > QUIETEST_DBM0 ? `${dbm0} dBm0` : "silent";
  return element("span", "level quiet", bar(1 - dbm0 / QUIETEST_DBM0), element("span", "", text));
}

function channelKind(call) {
  if (call?.state !== "active") return "setup";
  if (call.held_by) return "held";
  return call.floor === "phone" ? "talking" : "active";
}

function drawLine(line, callsByPlace) {
  // A trunk fills its channels from the first, and may have hundreds.
  const shown = line.kind === "sip" ? line.channels.slice(0, 30 * Math.ceil(Math.max(1, ...line.busy) / 30)) : line.channels;
  const channels = shown.map((number) => {
    const call = callsByPlace.get(`${line.name}/${number}`);
    const cell = element("span", `channel ${line.busy.includes(number) ? channelKind(call) : ""}`, number);
    if (call) cell.title = `${from(call)} to ${to(call)}`;
    return cell;
  });
  const faults = Object.entries(line.counts)
    .filter(([name, value]) => name !== "packets" && value > 0)
    .map(([name, value]) => `${name.replaceAll("_", " ")}: ${count(value)}`);
  const use = line.alarm ? `${line.channels.length} channels out of service` : `${line.busy_channels} of ${line.channels.length} busy`;
  const notes = [use, ...faults];
  if (line.phones.length) notes.push(`registered: ${line.phones.join(", ")}`);
  if (line.trace) notes.push(`tracing to ${line.trace}`);
  const state = line.alarm ? pill("Down", "bad") : line.draining ? pill("Draining", "wait") : pill("Up", "good");
  const alarm = line.alarm && keyed("alarm", element("p", "failed", line.alarm));
  const title = element("p", "", element("b", "", line.name), state, element("span", "quiet", notes.join(" · ")));
  return element("div", line.alarm ? "line down" : "line", title, alarm, element("div", "map", ...channels));
}

function drawCore(core) {
  const state = core.up ? pill("Up", core.problem ? "wait" : "good") : pill("Down", "bad");
  const notes = element("span", "quiet", `${core.kind} · ${core.calls} in a call`);
  const faults = [core.problem, core.alarm].filter(Boolean).map((text) => element("p", "failed", text));
  return element("div", "core", element("p", "", element("b", "", core.name), state, notes), ...faults);
}

function drawCalls(calls, coreColumn) {
  const more = calls.length - MAX_CALLS_SHOWN;
  show("calls", table(calls.slice(-MAX_CALLS_SHOWN), (call) => `${call.call} ${place(call)}`, "No calls.", {
    Call: callName,
    Core: coreColumn,
    Channel: place,
    From: from,
    To: to,
    State: (call) => (call.held_by ? pill(`Held by ${PARTIES[call.held_by]}`, "held") : STATES[call.state] ?? call.state),
    Floor: (call) => (call.floor ? pill(...FLOORS[call.floor] ?? [call.floor, ""]) : call.mode),
    "Telephone level": (call) => level(call.from_phone_dbm0),
    "Radio level": (call) => level(call.from_radio_dbm0),
    Echo: calls.some(echo) && echo,
    Age: (call) => duration(call.age_ms),
  }), more > 0 ? element("p", "quiet", `${count(more)} older calls are listed by: tetra-isdn ctl calls`) : "");
}

// In the terms of the side that gave it, since the mapping loses detail.
function cause(call) {
  const isdn = `${call.isdn_cause_text} (ISDN ${call.isdn_cause})`;
  const tetra = `${call.tetra_cause_text} (TETRA ${call.tetra_cause})`;
  const text = element("span", call.isdn_cause === NORMAL_CLEARING ? "" : "failed", call.ended_by === "tetra" ? tetra : isdn);
  text.title = [isdn, tetra, call.refusal].filter(Boolean).join("\n");
  return text;
}

function drawRecent(recent, coreColumn) {
  show("recent", table(recent, (call) => `${call.call} ${call.ended} ${place(call)}`, "No call has ended yet.", {
    Ended: (call) => new Date(call.ended).toLocaleString(undefined, { dateStyle: "short", timeStyle: "medium" }),
    Call: callName,
    Core: coreColumn,
    From: from,
    To: to,
    Lasted: (call) => (call.answered ? duration(call.duration_ms) : "not answered"),
    Echo: recent.some(echo) && echo,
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
  show("problems", ...problems.map((problem) => keyed(problem, element("li", "", problem))));
}

function draw(status) {
  const { cores, lines, calls, totals, problems } = status;
  if (calls.some((call) => call.emergency)) drawHealth("Emergency call", "bad", problems);
  else if (!status.healthy) drawHealth("Out of service", "bad", problems);
  else if (problems.length) drawHealth("Needs attention", "wait", problems);
  else drawHealth("In service", "good", problems);
  show("about", `${status.number} · version ${status.version} · up for `, duration(status.uptime_s * 1000));
  document.getElementById("history").hidden = !status.history;
  const linesUp = lines.filter((line) => !line.alarm);
  show("figures", ...Object.entries({
    "TETRA cores up": `${cores.filter((core) => core.up).length} of ${cores.length}`,
    "Lines up": `${linesUp.length} of ${lines.length}`,
    "Channels busy": `${sum(linesUp, (line) => line.busy_channels)} of ${sum(lines, (line) => line.capacity)}`,
    "Ended calls answered": `${count(totals.answered)} of ${count(totals.ended)}`,
    "Late audio blocks": count(status.audio.late_blocks),
  }).map(([name, value]) => element("div", "", element("dt", "", name), element("dd", "", value))));
  const callsByPlace = new Map(calls.map((call) => [place(call), call]));
  show("cores", ...cores.map(drawCore));
  show("lines", ...lines.map((line) => drawLine(line, callsByPlace)));
  const coreColumn = cores.length > 1 && ((call) => call.core);
  drawCalls(calls, coreColumn);
  drawRecent(status.recent, coreColumn);
  drawAudio(status.audio);
}

function drawStale(state, reason) {
  document.body.classList.add("stale");
  drawHealth(state, "bad", [`${reason} What follows is out of date.`]);
}

async function refresh() {
  try {
    // `fetch` refuses an address with a password in it, which the page's own may have.
    const address = new URL("api/status", location.origin + location.pathname);
    // With this header, a refused token comes back as a response and opens no dialog.
    const headers = { "X-Requested-With": "fetch" };
    const response = await fetch(address, { headers, signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (response.status === 401) {
      // Asking again would only fill the gateway's log.
      return drawStale("Token refused", "The gateway answers, but refuses the token. Reload the page, and give the `token` in [status] as the password.");
    } else if (response.status === 403) {
      drawStale("Access refused", await response.text());
    } else if (!response.ok) {
      drawStale("No status", `${location.host} answers with HTTP status ${response.status}. The gateway may be stopping.`);
    } else {
      draw(await response.json());
      document.body.classList.remove("stale");
    }
  } catch (error) {
    drawStale("No contact", `The gateway at ${location.host} does not answer (${error.message}). Check that it runs, and the network to it.`);
  }
  setTimeout(refresh, REFRESH_MS);
}

refresh();

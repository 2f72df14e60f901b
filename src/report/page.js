// The timeline: its rows, its zoom, and playback.

const byId = id => document.getElementById(id);
const model = JSON.parse(byId('model').textContent);
const tracks = model.parties.flatMap(party => party.tracks);
const spans = model.parties.flatMap(party => party.lanes).flatMap(lane => lane.spans);
const steps = model.ladder?.steps ?? [];
const COLOURS = {
  Digits: '#1a6fc9', Speech: '#22834f', Unsent: '#bf2e2e', Floor: '#c2520c', RadioFloor: '#0b7f8a', Tones: '#7d52c4', Cues: '#b0398f', Hold: '#66727f',
};
const LANE_NAMES = { RadioFloor: 'Floor', Cues: 'Short tones' };
// With more plots than this, those off the screen are painted only when they come near it.
const MAX_PLOTS_AT_ONCE = 100;

document.querySelectorAll('audio').forEach((audio, n) => {
  const track = Object.assign(tracks[n], { audio, samples: decode(audio) });
  track.end_ms = track.start_ms + track.samples.length / SAMPLES_PER_MS;
});

const times = [...tracks, ...spans].flatMap(item => [item.start_ms, item.end_ms]).concat(steps.map(step => step.at_ms));
const whole = { from: times.reduce((a, b) => Math.min(a, b), 0), to: times.reduce((a, b) => Math.max(a, b), 100) };
const view = { ...whole };
const plots = new Map();
let cursor = whole.from, chosen = tracks.find(track => track.samples.length), stale = [], isPaintDue = false;

const share = (ms, range = view) => (ms - range.from) / (range.to - range.from);
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

function timeAt(event, range = view) {
  const box = byId('axis').getBoundingClientRect();
  return range.from + (range.to - range.from) * clamp((event.clientX - box.left) / box.width, 0, 1);
}

// Drawing

// Paints for a while, what is on the screen first, and leaves the rest to later frames.
function paintStale(budgetMs = 30) {
  const until = performance.now() + budgetMs;
  const isAway = canvas => Math.abs(canvas.getBoundingClientRect().top - innerHeight / 2) > innerHeight * 0.7;
  const away = new Set(stale.filter(isAway));
  const cost = canvas => 2 * away.has(canvas) + canvas.classList.contains('spectrum');
  stale.sort((a, b) => cost(a) - cost(b));
  const hasWork = () => stale.length && (plots.size <= MAX_PLOTS_AT_ONCE || !away.has(stale[0]));
  while (hasWork() && performance.now() < until) paint(stale.shift());
  isPaintDue = false;
  if (hasWork()) paintSoon();
}

function paintSoon() {
  if (!isPaintDue) requestAnimationFrame(() => paintStale());
  isPaintDue = true;
}

function paint(canvas) {
  canvas.width = Math.max(1, canvas.clientWidth * devicePixelRatio);
  canvas.height = canvas.clientHeight * devicePixelRatio;
  const context = canvas.getContext('2d');
  context.font = `${11.5 * devicePixelRatio}px system-ui, sans-serif`;
  context.textBaseline = 'middle';
  context.fillStyle = getComputedStyle(canvas).color;
  plots.get(canvas)(context, canvas.width, canvas.height);
}

function drawSoon() {
  stale = [...plots.keys()];
  paintSoon();
  drawCursor();
}

function drawCursor() {
  byId('cursor').style.left = `${100 * share(cursor)}%`;
  byId('clock').value = clock(cursor);
}

function drawAxis(context, width, height) {
  const least = (view.to - view.from) / width * 76 * devicePixelRatio;
  const ticks = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1e3, 2e3, 5e3, 1e4, 3e4, 6e4, 12e4, 3e5, 6e5, 18e5];
  const tick = ticks.find(ms => ms >= least) ?? least;
  for (let ms = Math.ceil(view.from / tick) * tick; ms <= view.to; ms += tick) {
    context.fillRect(share(ms) * width, height / 4, 1, height);
    const text = clock(ms, tick < 100 ? 3 : tick < 1000 ? 1 : 0), x = share(ms) * width + 4;
    if (x + context.measureText(text).width < width) context.fillText(text, x, height / 2);
  }
}

function drawOverview(context, width, height) {
  const bar = (from, to, y, thickness) =>
    context.fillRect(share(from, whole) * width, y, Math.max(2, (share(to, whole) - share(from, whole)) * width), thickness);
  const kinds = Object.keys(COLOURS), thickness = height / (kinds.length + 1);
  for (const lane of model.parties.flatMap(party => party.lanes)) {
    context.fillStyle = COLOURS[lane.kind];
    lane.spans.filter(span => !span.is_passive).forEach(span => bar(span.start_ms, span.end_ms, (kinds.indexOf(lane.kind) + 0.5) * thickness, thickness));
  }
  context.fillStyle = '#3d8be033';
  bar(view.from, view.to, 0, height);
}

function drawLane(context, width, height, lane) {
  const place = ms => clamp(share(ms), 0, 1) * width, ink = context.fillStyle;
  const visible = lane.spans.filter(span => span.end_ms >= view.from && span.start_ms <= view.to);
  // Digits too narrow for their labels are read out together, after the last of them.
  let deferred = '';
  visible.forEach((span, n) => {
    const left = place(span.start_ms), size = Math.max(2, place(span.end_ms) - left - 1);
    const next = visible[n + 1], room = (next ? place(next.start_ms) : width) - left - size;
    const text = deferred + span.label, needed = context.measureText(text).width;
    deferred = '';
    context.fillStyle = COLOURS[lane.kind] + (span.is_passive ? '30' : '');
    context.fillRect(left, 0, size, height);
    if (needed <= size && text === span.label) {
      context.fillStyle = span.is_passive ? ink : '#fff';
      context.fillText(text, left + Math.min(6, (size - needed) / 2), height / 2 + 1);
    } else if (needed + 8 <= room) {
      context.fillStyle = ink;
      context.fillText(text, left + size + 4, height / 2 + 1);
    } else if (lane.kind === 'Digits' && next?.start_ms - span.end_ms < 3000) {
      deferred = text.slice(-99);
    }
  });
}

// Moving about

function show(from, length) {
  length = clamp(length, 20, whole.to - whole.from);
  view.from = clamp(from, whole.from, whole.to - length);
  view.to = view.from + length;
  drawSoon();
}

function zoom(factor, around = share(cursor) >= 0 && share(cursor) <= 1 ? cursor : (view.from + view.to) / 2) {
  show(around - (around - view.from) * factor, (view.to - view.from) * factor);
}

const pan = pages => show(view.from + pages * (view.to - view.from), view.to - view.from);

function moveCursor(ms, isJump = false) {
  cursor = ms;
  if (ms < view.from || ms > view.to) pan(share(ms) - 0.05);
  drawCursor();
  markStep(ms, isJump);
}

function seek(ms) {
  moveCursor(ms, true);
  if (chosen && !chosen.audio.paused) chosen.audio.currentTime = Math.max(0, ms - chosen.start_ms) / 1000;
}

const stepCursor = pages => seek(clamp(cursor + pages * (view.to - view.from), whole.from, whole.to));

function togglePlay(track) {
  const wasPlaying = !track.audio.paused;
  chosen.audio.pause();
  chosen = track;
  if (wasPlaying) return;
  const isInside = cursor > track.start_ms && cursor < track.end_ms - 100;
  track.audio.currentTime = isInside ? (cursor - track.start_ms) / 1000 : 0;
  track.audio.play().then(function follow() {
    if (track.audio.paused) return;
    moveCursor(track.start_ms + 1000 * track.audio.currentTime);
    requestAnimationFrame(follow);
  }, () => {});
}

// A click places the cursor, a drag zooms, and hovering tells what is there.
function makePointable(canvas, describe) {
  const selection = byId('selection'), tip = byId('tip');
  let anchor = null;
  const dragged = event => [anchor, timeAt(event)].sort((a, b) => a - b);
  canvas.onpointerdown = event => {
    anchor = timeAt(event);
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = event => {
    tip.hidden = false;
    tip.textContent = describe(timeAt(event), 1 - event.offsetY / canvas.clientHeight);
    tip.style.left = `${Math.min(event.clientX + 12, innerWidth - 240)}px`;
    tip.style.top = `${event.clientY + 16}px`;
    if (anchor === null) return;
    const [from, to] = dragged(event);
    selection.hidden = false;
    selection.style.left = `${100 * share(from)}%`;
    selection.style.width = `${100 * (share(to) - share(from))}%`;
  };
  canvas.onpointerup = event => {
    if (anchor === null) return;
    const [from, to] = dragged(event);
    if (share(to) - share(from) > 0.005) show(from, to - from);
    seek(from);
  };
  canvas.onlostpointercapture = () => { anchor = null; selection.hidden = true; };
  canvas.onpointerleave = () => tip.hidden = true;
}

// Building the page

function addRow(parent, name) {
  const row = add(parent, 'div', 'row');
  return [add(row, 'div', 'name', name), add(row, 'div')];
}

function addPlot(parent, className, draw, describe) {
  const canvas = add(parent, 'canvas', `plot ${className}`);
  plots.set(canvas, draw);
  makePointable(canvas, describe);
}

function addTrack(parent, track) {
  const [name, cell] = addRow(parent, track.direction);
  if (!track.samples.length) return add(cell, 'div', 'name quiet', 'nothing');
  const button = add(name, 'button', '', 'Play');
  button.onclick = () => togglePlay(track);
  track.audio.onplay = track.audio.onpause = () =>
    button.textContent = button.classList.toggle('playing', !track.audio.paused) ? 'Pause' : 'Play';
  addPlot(cell, 'wave', context => drawWave(context, track, view), ms => `${clock(ms)}, ${levelAt(track, ms)}`);
  const [scale, below] = addRow(parent, '');
  scale.className = 'scale quiet';
  for (const kHz of [3, 2, 1]) add(scale, 'span', '', `${kHz} kHz`);
  addPlot(below, 'spectrum', context => drawSpectrum(context, track, view),
    (ms, height) => `${clock(ms)}, ${Math.round(400 * clamp(height, 0, 1)) * 10} Hz`);
}

function addLane(parent, name, lane) {
  addPlot(addRow(parent, name)[1], 'lane', (...canvas) => drawLane(...canvas, lane), ms => {
    const slack = (view.to - view.from) / 400;
    const near = lane.spans.filter(span => span.start_ms - slack <= ms && ms <= span.end_ms + slack);
    const length = span => span.end_ms > span.start_ms ? `, for ${Math.round(span.end_ms - span.start_ms)} ms` : '';
    return near.slice(0, 12).map(span => `${span.label || name}: ${clock(span.start_ms)}${length(span)}`).join('\n') || clock(ms);
  });
}

byId('back').hidden = !/\/history\/\d+$/.test(location.pathname);
document.querySelector('h1').textContent = model.title;
Object.assign(byId('failure'), { textContent: model.failure, hidden: !model.failure });
for (const [name, value] of model.summary) {
  const fact = add(byId('summary'), 'div');
  add(fact, 'dt', '', name);
  add(fact, 'dd', '', value);
}
for (const party of model.parties) {
  const block = add(byId('parties'), 'div', tracks.length === 1 ? 'party alone' : 'party');
  add(block, 'h2', '', party.name);
  party.tracks.forEach(track => addTrack(block, track));
  party.lanes.forEach(lane => addLane(block, LANE_NAMES[lane.kind] ?? lane.kind, lane));
}
const markStep = model.ladder ? buildLadder(byId('ladder'), model.ladder, seek) : () => {};

plots.set(byId('axis'), drawAxis).set(byId('overview'), drawOverview);
makePointable(byId('axis'), ms => clock(ms));
byId('overview').onpointerdown = byId('overview').onpointermove = event =>
  event.buttons && pan(share(timeAt(event, whole)) - 0.5);

const KEYS = {
  '+': byId('zoom-in').onclick = () => zoom(0.5),
  '-': byId('zoom-out').onclick = () => zoom(2),
  '0': byId('zoom-all').onclick = () => show(whole.from, Infinity),
  ' ': () => chosen && togglePlay(chosen),
  ArrowLeft: event => event.shiftKey ? pan(-0.25) : stepCursor(-0.02),
  ArrowRight: event => event.shiftKey ? pan(0.25) : stepCursor(0.02),
};
addEventListener('keydown', event => {
  if (!KEYS[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
  // Space presses a button that has the focus.
  if (event.key === ' ' && event.target.closest('button')) return;
  event.preventDefault();
  KEYS[event.key](event);
});
byId('timeline').addEventListener('wheel', event => {
  if (event.ctrlKey) zoom(2 ** clamp(event.deltaY / 100, -1, 1), timeAt(event));
  else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) pan(event.deltaX / 1000);
  else return;
  event.preventDefault();
}, { passive: false });
addEventListener('resize', drawSoon);
addEventListener('scroll', paintSoon, { capture: true });
matchMedia('(prefers-color-scheme: dark)').onchange = drawSoon;
stale = [...plots.keys()];
paintStale(2000);
drawCursor();

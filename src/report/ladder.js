// The message sequence chart. Text from the model enters the page as text, never as markup.

function add(parent, tag, className = '', textContent = '') {
  return parent.appendChild(Object.assign(document.createElement(tag), { className, textContent }));
}

function clock(ms, decimals = 3) {
  const unit = 10 ** (3 - decimals), size = Math.round(Math.abs(ms) / unit) * unit;
  const seconds = (size % 60000 / 1000).toFixed(decimals).replace(/^\d\b/, '0$&');
  return `${ms < 0 && size ? '-' : ''}${Math.floor(size / 60000)}:${seconds}`;
}

// Each column is two cells of the grid wide, so that an arrow can run from middle to middle.
function addStep(list, step, columnCount) {
  const row = add(list, 'div', step.is_failure ? 'step failed' : 'step'), [brief, ...more] = step.detail.split('\n');
  add(row, 'time', 'quiet', clock(step.at_ms));
  add(row, 'div', 'lifelines');
  const left = 3 + 2 * Math.min(step.from, step.to), right = 3 + 2 * Math.max(step.from, step.to);
  const kind = left === right ? 'note' : step.from < step.to ? 'arrow right' : 'arrow left';
  const message = add(row, 'div', `message ${kind}`);
  // A note may be wider than its column, so that a number in it need not break.
  const isFirst = step.from === 0, isLast = step.from === columnCount - 1;
  message.style.gridColumn = left === right ? `${left - 2 + isFirst} / ${left + 2 - isLast}` : `${left} / ${right}`;
  if (left === right) message.style.justifySelf = isFirst ? 'start' : isLast ? 'end' : 'center';
  add(message, 'div', 'label', step.label);
  add(message, 'div', 'quiet', more.length ? `${brief} …` : brief);
  if (more.length) add(row, 'pre', '', more.join('\n')).hidden = true;
  return Object.assign(row, { tabIndex: -1, role: 'option' });
}

const toggleFields = row => row.querySelector('pre')?.toggleAttribute('hidden');

// The ladder is one Tab stop: its marked row. Gives a function that marks the last step before a time.
function buildLadder(section, { columns, steps }, seek) {
  section.hidden = false;
  document.body.classList.add('with-ladder');
  section.style.setProperty('--halves', 2 * columns.length);
  const head = add(section, 'div', 'columns');
  columns.forEach((name, n) => add(head, 'div', '', name).style.gridColumn = `${2 + 2 * n} / span 2`);
  const list = Object.assign(add(section, 'div'), { role: 'listbox', ariaLabel: 'Messages' });
  const rows = steps.map(step => addStep(list, step, columns.length));
  if (!rows.length) return () => {};

  let marked = 0;
  function mark(n) {
    const hasFocus = list.contains(document.activeElement);
    rows[marked].tabIndex = -1;
    rows[marked].ariaSelected = null;
    marked = n;
    rows[n].tabIndex = 0;
    rows[n].ariaSelected = 'true';
    if (hasFocus) rows[n].focus({ preventScroll: true });
  }
  function pick(n) {
    mark(Math.max(0, Math.min(rows.length - 1, n)));
    seek(steps[marked].at_ms);
  }
  // The pane may reach below the window. The page scrolls only if the pane cannot scroll enough.
  function reveal(row) {
    const top = head.getBoundingClientRect().bottom, box = row.getBoundingClientRect();
    const bottom = Math.min(innerHeight, section.getBoundingClientRect().bottom);
    if (box.top < top || box.bottom > bottom) section.scrollTop += box.top - top - Math.max(0, bottom - top) / 3;
    row.scrollIntoView({ block: 'nearest' });
  }

  rows.forEach((row, n) => row.onclick = event => {
    // A drag that selects text ends in a click. A double click toggles twice, and so changes nothing.
    const isSelecting = event.detail > 2 || event.detail === 1 && !getSelection().isCollapsed;
    if (!isSelecting && !event.target.closest('pre')) toggleFields(row);
    pick(n);
  });
  const MOVES = { ArrowUp: -1, ArrowDown: 1, PageUp: -10, PageDown: 10, Home: -Infinity, End: Infinity };
  list.onkeydown = event => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const focused = rows.indexOf(event.target);
    if (event.key === 'Enter') toggleFields(rows[focused]);
    else if (!MOVES[event.key]) return;
    event.preventDefault();
    pick(focused + (MOVES[event.key] ?? 0));
    rows[marked].scrollIntoView({ block: 'nearest' });
  };

  mark(0);
  return (ms, isJump) => {
    const n = Math.max(0, steps.findLastIndex(step => step.at_ms <= ms));
    // Of several steps at one time, the one that was picked stays marked.
    if (steps[marked].at_ms === ms) return;
    if (steps[marked].at_ms !== steps[n].at_ms) mark(n);
    else if (!isJump) return;
    reveal(rows[marked]);
  };
}

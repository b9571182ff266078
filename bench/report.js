// The results as Markdown and as a chart.
const whole = (number) => Math.round(number).toLocaleString('en-US');
const shown = (number, format) => (Number.isFinite(number) ? format(number) : '–');
const brief = (number) =>
  number >= 100 ? whole(number) : number.toPrecision(number >= 10 ? 3 : 2);
const times = (ratio) => ratio.toFixed(ratio >= 10 ? 1 : 2);

const line = (cells) => `| ${cells.join(' | ')} |\n`;
const ratioOf = (row) => `**${times(row.ratio)}** (${row.range.map(times).join('–')})`;

function markdown(names, rows, textColumns) {
  const rule = names.map((_, index) => (index < textColumns ? '---' : '--:'));
  return [names, rule, ...rows].map(line).join('');
}

const COSTS = {
  startup: (row) => `${whole(row.cost)} ms`,
  idle: (row) => `${brief(row.cost / 1000)} kB each`,
};

/** Every contender of each `{ scenario, rows }`. */
export function details(results) {
  const cells = ({ scenario: { title, kind, byRate }, rows }) =>
    rows.map((row, index) => [
      index === 0 ? `${title}${byRate ? ' (by rate)' : ''}` : '',
      row.name,
      COSTS[kind]?.(row) ?? shown(row.cpu, brief),
      shown(row.rate, whole),
      shown(row.p99, brief),
      shown(row.memory / 1e6, whole),
      index === 0 ? '' : ratioOf(row),
    ]);
  const names = ['Work', 'Server', 'CPU µs', 'Requests/s', 'p99 ms', 'MB', 'Ratio'];
  return markdown(names, results.flatMap(cells), 2);
}

/** behttp and its peer, a line for each scenario. */
export function summary(results) {
  const cells = ({ scenario, rows: [ours, peer] }) => [
    scenario.title,
    peer.name,
    `${brief(ours.cpu)} / ${brief(peer.cpu)}`,
    shown(ours.p99, (p99) => `${brief(p99)} / ${brief(peer.p99)}`),
    ratioOf(peer),
  ];
  const names = ['Work', 'Peer', "CPU µs, ours / the peer's", 'p99 ms', 'Ratio'];
  return markdown(names, results.map(cells), 2);
}

const CHART = { width: 820, label: 290, bar: 340, row: 26, heading: 48 };

/** A bar for each scenario: how many requests behttp serves in the CPU time of one of its peer's. */
export function chart(results) {
  const { width, label, bar, row, heading } = CHART;
  const unit = bar / Math.max(1, ...results.map(({ rows }) => rows[1].ratio));
  const height = heading + results.length * row + 14;
  const bars = results.map(({ scenario, rows: [, peer] }, index) => {
    const [y, length] = [heading + index * row, Math.round(peer.ratio * unit)];
    return (
      `<text x="${label - 8}" y="${y + 14}" text-anchor="end">${scenario.title}</text>` +
      `<rect x="${label}" y="${y}" width="${length}" height="19" rx="2" fill="#f5b800"/>` +
      `<text x="${label + Math.max(length, unit) + 6}" y="${y + 14}">${times(peer.ratio)} × ${peer.name}</text>\n`
    );
  });
  const title = "Requests for the same CPU time. The line is the peer's.";
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" font-family="system-ui, sans-serif" font-size="13" fill="#222">
<title>${title}</title>
<rect width="${width}" height="${height}" rx="8" fill="#fff"/>
<text x="${label}" y="28" font-weight="600">${title}</text>
${bars.join('')}<path d="M${Math.round(label + unit)} ${heading - 6}V${height - 14}" stroke="#222"/>
</svg>\n`;
}

// Draws the map of a plan's page from the data of charts/map_data.py. Names only ever go through textContent.
"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("map-data").textContent);
  const [canvas, tip, stageBox, networkBox, colourBox] = ["canvas", "tip", "stage", "network", "colour"].map(byId);
  const GREY = "#6b7280", PALE = "#aab1bb", BLUE = "#0072b2", ORANGE = "#e07b00", INK = "#222", BROKEN = "#e0007a";
  const SCALE = ["#3b6fb6", "#2ba59b", "#c9b400", "#ee7a12", "#a50f15"]; // From far from a limit to near it.
  const LOADINGS = [0, 40, 60, 80, 90, 100], TOLERANCE = 1e-5, MARGIN = 34, MOST_ZOOM = 2000, REACH = 12;
  const SYMBOLS = {
    source: "M-7-7h14v14h-14z",
    generator: "M0-8l8 14h-16z",
    hub: "M-8 0a8 8 0 1 0 16 0a8 8 0 1 0-16 0",
    renewable: "M0-6l2 4 4 2-4 2-2 4-2-4-4-2 4-2z",
  };
  let network = data.networks[0], stage = data.stages.length - 1;
  let zoom = 1, centre = [0, 0], scale = 1, width = 0, height = 0, drawn = [], pending = false;

  function add(parent, tag, attributes = {}, text = "") {
    const element = document.createElementNS(canvas.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
    return parent.appendChild(element);
  }
  const number = (value, decimals) =>
    value.toLocaleString("en-US", { minimumFractionDigits: decimals, maximumFractionDigits: decimals });

  // What an element is in the stage that is shown.

  const isBuilt = (site) => Boolean(site.investment) && site.investment.stage <= stage;
  const installed = (site) => (isBuilt(site) ? site.investment.type : site.existing);

  // Five equal bands that end at a limit, and begin at the value of any stage that is farthest from it.
  function levelEdges() {
    const [lowest, highest] = network.range.map((value) => Math.max(network.low, Math.min(network.high, value)));
    const [first, last] = colourBox.value === "high" ? [lowest, network.high] : [highest, network.low];
    return [0, 1, 2, 3, 4, 5].map((step) => first + ((last - first) * step) / 5);
  }

  const byLevel = () => ["low", "high"].includes(colourBox.value);

  // From 0 to 4, or 5 beyond either limit. A node with no supply has -1.
  function band(node, edges) {
    const state = node.stages[stage];
    if (!state) return -1;
    if (state.low < network.low * (1 - TOLERANCE) || state.high > network.high * (1 + TOLERANCE)) return 5;
    return edges.slice(1, 5).filter((edge) => (colourBox.value === "high" ? state.high > edge : state.low < edge)).length;
  }

  const bandColour = (index) => [...SCALE, BROKEN][index] ?? PALE;

  function siteColour(site, edges) {
    const state = site.stages[stage];
    if (!installed(site)) return PALE;
    if (colourBox.value === "plan") return !isBuilt(site) ? GREY : site.investment.stage === stage ? ORANGE : BLUE;
    if (state?.loading === undefined) return GREY;
    if (colourBox.value === "loading") {
      if (state.loading > 100 * (1 + TOLERANCE)) return BROKEN;
      return SCALE[LOADINGS.slice(1, 5).filter((edge) => state.loading >= edge).length];
    }
    return bandColour(Math.max(...site.nodes.map((index) => band(network.nodes[index], edges))));
  }

  function describe(element) {
    const { kind, name } = element, state = element.stages[stage];
    const lines = [name.toLowerCase().startsWith(`${kind.toLowerCase()} `) ? name : `${kind} ${name}`];
    if (!element.nodes) {
      const [low, high] = state ? [state.low, state.high].map((value) => number(value, network.decimals)) : [];
      lines.push(state ? `${network.level}: ${low === high ? low : `${low} to ${high}`} ${network.unit}` : network.dead[stage]);
      if (state && low !== high) lines.push(`Lowest in period ${data.periods[state.period]}`);
      if (element.loads[stage]) lines.push(`Peak load: ${number(element.loads[stage], 0)} ${network.loadUnit}`);
      return [...lines, ...element.marks.filter((mark) => mark.stage <= stage).map((mark) => mark.text)];
    }
    lines.push(element.where, installed(element) ? `Type ${installed(element)}` : "Not built");
    if (state?.loading !== undefined) {
      lines.push(`Peak loading: ${number(state.loading, 1)}%, in period ${data.periods[state.period]}`);
      lines.push(`Peak flow: ${number(state.flow, element.unit === "MVA" ? 2 : 0)} ${element.unit}`);
    } else if (installed(element) && !state) lines.push(element.nodes.length > 1 ? "Open" : "Not in service");
    return [...lines, ...(element.investment?.text ?? [])];
  }

  // Drawing. Symbols and names keep their size at any zoom.

  function draw() {
    pending = false;
    ({ width, height } = canvas.getBoundingClientRect());
    const [wide, tall] = network.extent;
    const fit = (x, y) => Math.min((width - 2 * MARGIN) / x, (height - 2 * MARGIN) / y);
    const turned = fit(tall, wide) > 1.25 * fit(wide, tall), extent = turned ? [tall, wide] : [wide, tall];
    scale = zoom * fit(...extent);
    centre = centre.map((value, axis) => {
      const most = zoom > 1 ? extent[axis] / 2 : 0;
      return Math.max(-most, Math.min(most, value));
    });
    const places = network.nodes.map(({ at: [x, y] }) => {
      const [right, down] = turned ? [y, x] : [x, -y];
      return [width / 2 + (right - centre[0]) * scale, height / 2 + (down - centre[1]) * scale];
    });
    canvas.setAttribute("viewBox", `0 0 ${width} ${height}`);
    canvas.classList.toggle("zoomed", zoom > 1);
    canvas.replaceChildren();
    drawn = [];
    const edges = levelEdges(), size = Math.max(0.8, Math.min(1.3, (network.spacing * scale) / 22));
    drawLinks(places, edges, size);
    drawNames([...drawSupply(places, edges), ...drawNodes(places, edges, size)], places);
    drawScaleBar(turned);
  }

  function redraw() {
    if (!pending) requestAnimationFrame(draw);
    pending = true;
  }

  const inView = ([x, y]) => x > -20 && x < width + 20 && y > -20 && y < height + 20;
  const named = (element) => ({ "data-kind": element.kind, "data-name": element.name });

  function drawLinks(places, edges, size) {
    for (const link of network.links) {
      const [start, end] = link.nodes.map((index) => places[index]), [dx, dy] = [end[0] - start[0], end[1] - start[1]];
      const middle = [start[0] + dx / 2 - link.bend * dy, start[1] + dy / 2 + link.bend * dx];
      const bold = colourBox.value === "plan" ? isBuilt(link) : link.stages[stage];
      const thickness = !installed(link) ? 1 : size * (bold ? 4 : 2.2);
      add(canvas, "path", {
        ...named(link), d: `M${start}L${middle}L${end}`, fill: "none", stroke: siteColour(link, edges),
        "stroke-width": thickness, "stroke-dasharray": !installed(link) ? "2 3" : link.stages[stage] ? "none" : "6 4",
      });
      drawn.push({ element: link, points: [start, middle, end] });
    }
  }

  // These two return the names to draw. A second symbol at a node goes beside the first, and a generator below it.
  function drawSupply(places, edges) {
    const names = [], seen = new Map();
    for (const site of network.supply) {
      const key = `${site.symbol} ${site.nodes}`, before = seen.get(key) ?? 0, [x, y] = places[site.nodes[0]];
      seen.set(key, before + 1);
      const at = [x + 18 * before, y + (site.symbol === "generator" ? 17 : 0)], colour = siteColour(site, edges);
      if (!inView(at) || (site.symbol === "generator" && !installed(site))) continue;
      add(canvas, "path", {
        ...named(site), d: SYMBOLS[site.symbol], transform: `translate(${at})`,
        stroke: colour, "stroke-width": 2, fill: site.stages[stage] ? colour : "#fff",
      });
      drawn.push({ element: site, points: [at], radius: 9 });
      if (installed(site)) names.push({ text: site.name, at, gap: 11, className: "source" });
    }
    return names;
  }

  function drawNodes(places, edges, size) {
    const names = [];
    network.nodes.forEach((node, index) => {
      const at = places[index], marks = node.marks.filter((mark) => mark.stage <= stage);
      if (!inView(at)) return;
      for (const symbol of new Set(marks.map((mark) => mark.symbol))) {
        const shift = symbol === "hub" ? "" : "translate(-8 -8)";
        add(canvas, "path", { ...markStyle(symbol), transform: `translate(${at}) scale(${size}) ${shift}` });
      }
      const fill = byLevel() ? bandColour(band(node, edges)) : node.stages[stage] ? INK : PALE;
      const r = size * (byLevel() ? 4.5 : 3);
      add(canvas, "circle", { ...named(node), cx: at[0], cy: at[1], r, fill, stroke: "#fff", "stroke-width": 0.7 });
      drawn.push({ element: node, points: [at], radius: r });
      names.push({ text: node.name, at, gap: 5 + 4 * size, className: "node" });
    });
    return names;
  }

  function markStyle(symbol) {
    return { d: SYMBOLS[symbol], ...(symbol === "hub" ? { fill: "none", stroke: INK } : { fill: "#009e73" }) };
  }

  // A name takes the first free one of four places, or is left out. Only a source's may cover a node or a link.
  function drawNames(names, places) {
    const CELL = 6, taken = new Set(), covered = new Set(), cell = (x, y) => `${Math.floor(x / CELL)} ${Math.floor(y / CELL)}`;
    for (const at of places.filter(inView)) covered.add(cell(...at));
    for (const { element, points } of drawn) {
      if (element.symbol) cells(points[0][0] - 7, points[0][1] + 7, 14).forEach((own) => taken.add(own));
      if (element.marks?.some((mark) => mark.symbol === "renewable")) taken.add(cell(points[0][0] - 12, points[0][1] - 12));
      if (points.length === 1 || !installed(element) || !points.some(inView)) continue;
      for (const [[x, y], [toX, toY]] of [points.slice(0, 2), points.slice(1)]) {
        const steps = Math.min(300, Math.ceil(Math.hypot(toX - x, toY - y) / CELL));
        for (let step = 0; step < steps; step++) covered.add(cell(x + ((toX - x) * step) / steps, y + ((toY - y) * step) / steps));
      }
    }
    function cells(left, base, length) {
      const found = [];
      for (let x = left; x < left + length + CELL; x += CELL) {
        for (const y of [base - 10, base - 5, base]) found.push(cell(Math.min(x, left + length), y));
      }
      return found;
    }
    const few = network.spacing * scale > 45;
    for (const { text, at: [x, y], gap, className } of names) {
      const shown = text.length > 28 ? `${text.slice(0, 27)}…` : text, length = shown.length * (className === "source" ? 8.2 : 7.2);
      const spots = [[x + gap, y - gap + 2], [x + gap, y + gap + 8], [x - gap - length, y - gap + 2], [x - gap - length, y + gap + 8]]
        .filter(([left, base]) => left > 0 && left + length < width && base > 12 && base < height - 22);
      const free = (...sets) => spots.find((spot) => cells(...spot, length).every((own) => sets.every((set) => !set.has(own))));
      const spot = free(taken, covered) ?? (few || className === "source" ? free(taken) : undefined);
      if (!spot) continue;
      const room = few ? 0 : 10;
      for (const dy of [-room, 0, room]) cells(spot[0] - room, spot[1] + dy, length + 2 * room).forEach((own) => taken.add(own));
      const onLeft = spot[0] < x;
      add(canvas, "text", { x: spot[0] + onLeft * length, y: spot[1], class: className, "text-anchor": onLeft ? "end" : "start" }, shown);
    }
  }

  function drawScaleBar(turned) {
    if (!network.toScale) return add(canvas, "text", { x: 10, y: height - 8 }, "Laid out automatically, not to scale");
    const power = 10 ** Math.floor(Math.log10(100 / scale)), km = power * [5, 2, 1].find((own) => own * power * scale <= 100.001);
    add(canvas, "path", { d: `M10 ${height - 15}v6h${km * scale}v-6`, fill: "none", stroke: INK });
    const length = km < 1 ? `${Number((1000 * km).toPrecision(1))} m` : `${number(km, 0)} km`;
    add(canvas, "text", { x: 16 + km * scale, y: height - 8 }, length + (turned ? " · turned to fit: north is to the right" : ""));
  }

  function drawLegend() {
    const line = (stroke, more = {}) => ({ d: "M-13 0h26", stroke, "stroke-width": 4, ...more });
    const edges = levelEdges().map((edge) => number(edge, network.decimals)), bands = [0, 1, 2, 3, 4];
    const colours = {
      plan: [[`built in ${data.stages[stage]}`, line(ORANGE)], ["built earlier", line(BLUE)], ["existing", line(GREY, { "stroke-width": 2 })]],
      loading: [...bands.map((i) => [`${LOADINGS[i]}–${LOADINGS[i + 1]}%`, line(SCALE[i])]), ["overloaded", line(BROKEN)]],
      level: [
        ...bands.map((i) => [`${edges[i]}–${edges[i + 1]} ${network.unit}`, line(SCALE[i])]),
        [`outside ${network.low}–${network.high} ${network.unit}`, line(BROKEN)],
      ],
    }[byLevel() ? "level" : colourBox.value];
    const has = (symbol) => network.nodes.some((node) => node.marks.some((mark) => mark.symbol === symbol));
    const supply = new Map(network.supply.filter(installed).map((site) => [site.kind.toLowerCase(), { d: SYMBOLS[site.symbol], fill: GREY }]));
    const entries = [
      ...colours,
      ["open", line(GREY, { "stroke-width": 2, "stroke-dasharray": "6 4" })],
      ["not built", line(PALE, { "stroke-width": 1.5, "stroke-dasharray": "2 3" })],
      ...supply,
      ...["hub", "renewable"].filter(has).map((symbol) => [symbol, markStyle(symbol)]),
    ];
    byId("legend").replaceChildren(...entries.map(([text, style]) => {
      const entry = document.createElement("span");
      add(add(entry, "svg", { viewBox: "-14 -9 28 18" }), "path", style);
      entry.append(text);
      return entry;
    }));
  }

  // The pointer and the controls.

  function distance([x, y], [fromX, fromY], [toX, toY]) {
    const [dx, dy] = [toX - fromX, toY - fromY];
    const along = Math.max(0, Math.min(1, ((x - fromX) * dx + (y - fromY) * dy) / (dx * dx + dy * dy || 1)));
    return Math.hypot(x - fromX - along * dx, y - fromY - along * dy);
  }

  // The symbol under the pointer, with any others at the same place, or else whatever is nearest.
  function showTip(at) {
    const near = drawn.map((own) => {
      const [first, second = first, third = second] = own.points, away = Math.min(distance(at, first, second), distance(at, second, third));
      return { ...own, away: own.radius ? away - own.radius - 1 : away };
    }).filter((own) => own.away < REACH).sort((one, other) => one.away - other.away);
    tip.hidden = !near.length;
    if (tip.hidden) return;
    const together = near.filter((own) => own === near[0] || (own.radius && `${own.points}` === `${near[0].points}`));
    tip.replaceChildren(...together.map(({ element }) => {
      const part = document.createElement("section");
      for (const text of describe(element)) part.appendChild(document.createElement("div")).textContent = text;
      return part;
    }));
    const beside = (place, own, all) => Math.max(2, Math.min(all - own - 2, place + own + 16 < all ? place + 14 : place - own - 14));
    tip.style.left = `${beside(at[0], tip.offsetWidth, width)}px`;
    tip.style.top = `${beside(at[1], tip.offsetHeight, height)}px`;
  }

  // Moves the view by `shift` pixels, and zooms it about the point `at`.
  function move(factor, at = [width / 2, height / 2], shift = [0, 0]) {
    const after = Math.max(1, Math.min(MOST_ZOOM, zoom * factor)), next = (scale * after) / zoom;
    centre = [at[0] - width / 2, at[1] - height / 2].map((offset, axis) => centre[axis] + (offset - shift[axis]) / scale - offset / next);
    [zoom, scale, tip.hidden] = [after, next, true];
    redraw();
  }

  function pointAt(event) {
    const { left, top } = canvas.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  function update() {
    stage = stageBox.selectedIndex;
    byId("earlier").disabled = stage === 0;
    byId("later").disabled = stage === data.stages.length - 1;
    ["lowest", "highest"].forEach((side, index) => { colourBox.options[2 + index].text = `${side} ${network.level.toLowerCase()}`; });
    tip.hidden = true;
    drawLegend();
    draw();
  }

  const pressed = new Map();
  let scrolledAt = -Infinity;
  canvas.addEventListener("pointerdown", (event) => {
    canvas.setPointerCapture(event.pointerId);
    pressed.set(event.pointerId, pointAt(event));
    showTip(pointAt(event));
  });
  canvas.addEventListener("pointermove", (event) => {
    const at = pointAt(event), before = pressed.get(event.pointerId);
    if (!before) return showTip(at);
    const other = [...pressed].find(([id]) => id !== event.pointerId)?.[1];
    pressed.set(event.pointerId, at);
    if (other) move(distance(at, other, other) / (distance(before, other, other) || 1), other);
    else if (zoom > 1) move(1, at, [at[0] - before[0], at[1] - before[1]]);
  });
  for (const name of ["pointerup", "pointercancel"]) canvas.addEventListener(name, (event) => pressed.delete(event.pointerId));
  canvas.addEventListener("pointerleave", (event) => { tip.hidden ||= event.pointerType === "mouse"; });
  canvas.addEventListener("dblclick", (event) => move(2, pointAt(event)));
  // A reader who scrolls past the map goes on scrolling.
  addEventListener("scroll", (event) => { scrolledAt = event.timeStamp; });
  canvas.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && (event.timeStamp - scrolledAt < 300 || (zoom === 1 && event.deltaY >= 0))) return;
    event.preventDefault();
    move(2 ** (-Math.max(-200, Math.min(200, event.deltaY * (event.deltaMode ? 30 : 1))) / 250), pointAt(event));
  }, { passive: false });
  canvas.addEventListener("keydown", (event) => {
    const shift = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] }[event.key];
    const factor = { "+": 2, "=": 2, "-": 0.5 }[event.key];
    if (event.ctrlKey || event.metaKey || !(factor || (shift && zoom > 1))) return;
    event.preventDefault();
    move(factor ?? 1, undefined, shift);
  });
  for (const [id, factor] of [["zoom-in", 2], ["zoom-out", 0.5], ["zoom-all", 0]]) byId(id).addEventListener("click", () => move(factor));
  for (const [id, step] of [["earlier", -1], ["later", 1]]) {
    byId(id).addEventListener("click", () => { stageBox.selectedIndex += step; update(); });
  }
  networkBox.addEventListener("change", () => { [network, zoom] = [data.networks[networkBox.selectedIndex], 1]; update(); });
  for (const box of [stageBox, colourBox]) box.addEventListener("change", update);

  stageBox.append(...data.stages.map((label) => new Option(label)));
  networkBox.append(...data.networks.map((own) => new Option(own.name)));
  stageBox.selectedIndex = stage;
  networkBox.hidden = data.networks.length < 2;
  byId("network-map").hidden = false;
  update();
  new ResizeObserver(redraw).observe(canvas);
})();

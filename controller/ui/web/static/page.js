// Times come on the home's clock, and are shown as they come whatever the phone's zone.
const REFRESH_MS = 3000;
const PATIENCE_MS = 12000;
const HISTORY_MS = 60000;
const DAY_MS = 86400000;
const STATES = {
  starting: "Starting",
  unplugged: "Not plugged in",
  charging: "Charging",
  discharging: "Discharging",
  paused: "Paused",
  waiting: "Waiting",
  ready: "Ready",
  stalled: "Not charging",
};
const FIELDS = { target_kwh: "Target", level_kwh: "Level", departure: "Departure" };

const find = (selector, within = document) => within.querySelector(selector);
const cards = new Map();
let historyAt = -Infinity;
let newestRefresh = 0;
let shownAlerts = "";

const clock = (time) => time.slice(11, 16);
const dayOf = (time) => time.slice(0, 10);
const daysAfter = (time, days) => dayOf(new Date(Date.parse(dayOf(time)) + days * DAY_MS).toISOString());
const date = (time, style) => new Date(dayOf(time)).toLocaleDateString("en-GB", { timeZone: "UTC", ...style });
const weekday = (time) => date(time, { weekday: "short" });
const fullDay = (time) => date(time, { weekday: "short", day: "numeric", month: "short" });
const fixed = (value, digits) => (Number(value.toFixed(digits)) + 0).toFixed(digits);

function money(amount, currency, digits = 2) {
  if (amount === null) return "unknown";
  const style = currency ? { style: "currency", currency, currencyDisplay: "narrowSymbol" } : {};
  return Number(fixed(amount, digits)).toLocaleString("en-GB", { minimumFractionDigits: digits, ...style });
}

// The controller's JSON reply. With `fields`, the request is a POST.
async function ask(path, fields) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(fields) };
  const response = await fetch(path, { signal: AbortSignal.timeout?.(PATIENCE_MS), ...(fields && post) });
  const reply = await response.json();
  if (!response.ok) throw Object.assign(new Error(reply.error), { status: response.status });
  return reply;
}

const explain = (error) => (error.status ? error.message : "The controller does not answer.");

// Shows a text in an element, or hides the element if there is none.
function say(element, text) {
  if (element.textContent !== text) element.textContent = text; // or a screen reader repeats it
  element.hidden = !text;
}

function make(tag, ...children) {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}

// Fills a description list with the facts that have a value.
function list(element, facts) {
  const shown = Object.entries(facts).filter(([, value]) => value);
  element.replaceChildren(...shown.map(([name, value]) => make("div", make("dt", name), make("dd", value))));
}

const lacksLevel = (car) => car.plugged_in && car.level_kwh === null;

// Those of the sentences that no alert tells already.
function untold(sentences, { alerts }) {
  const isTold = (sentence) => alerts.some((alert) => alert.text.includes(sentence));
  return sentences.filter((sentence) => sentence && !isTold(sentence)).join(" ");
}

function alertBox({ title, text, since }) {
  const note = Object.assign(make("p", `Since ${weekday(since)} ${clock(since)}`), { className: "note" });
  return Object.assign(make("div", make("h2", title), make("p", text), note), { className: "alert" });
}

// What belongs to the home as a whole: its alerts first.
function showHome(status) {
  const { alerts, cars, link, prices } = status;
  if (JSON.stringify(alerts) !== shownAlerts) find("#alerts").replaceChildren(...alerts.map(alertBox));
  shownAlerts = JSON.stringify(alerts); // or a screen reader repeats them
  find("#alerts").hidden = !alerts.length;
  document.title = alerts.length ? `(${alerts.length}) valleyfill` : "valleyfill";
  const noLink = link?.fault && `No link to the broker: ${link.fault}.`;
  say(find("#faults"), untold([status.clock_fault, prices.fault, noLink, ...status.alert_faults], status));
  find("#no-car").hidden = cars.length > 0;
  list(find("#no-car dl"), { "Price per kWh": money(prices.import_per_kwh, prices.currency, 3) });
  for (const [name, card] of cards) {
    if (cars.some((car) => car.name === name)) continue;
    card.root.remove();
    cards.delete(name);
  }
}

// One car's part of the page: its state, its controls and its plan.
class Card {
  constructor(slug) {
    this.slug = slug;
    this.root = find("#car").content.firstElementChild.cloneNode(true);
    this.form = this.part(".wishes");
    this.edited = new Set();
    this.modes = this.root.querySelectorAll("button[value]");
    for (const button of this.modes) {
      button.onclick = () => this.override({ mode: this.car.wish.mode === button.value ? "auto" : button.value });
    }
    this.part(".usual").onclick = () => this.override({ departure: null, target_kwh: null });
    this.form.oninput = (event) => this.edit(event.target.name);
    this.form.onsubmit = (event) => {
      event.preventDefault();
      this.override(this.changes());
    };
    this.part(".choose").onclick = () => this.post("choose", {});
    this.part(".forget").onclick = () => this.post("wish", { level_kwh: null });
    this.part(".level").onsubmit = (event) => {
      event.preventDefault();
      const form = event.target;
      this.post("wish", { level_kwh: this.kwh(form.level.value) }, () => form.reset());
    };
    find("#cars").append(this.root);
  }

  part(selector) {
    return find(selector, this.root);
  }

  // The target is a percentage, unless the battery's size is unknown.
  get kwhPerUnit() {
    return this.car.battery_kwh ? this.car.battery_kwh / 100 : 1;
  }

  kwh(units) {
    return Number((units * this.kwhPerUnit).toFixed(6));
  }

  edit(field) {
    if (field === "departure" && !this.edited.has("day") && !this.farOff) this.form.day.value = "";
    this.edited.add(field);
    this.part("[type=submit]").disabled = false;
  }

  // The override that the form's edited fields ask for.
  changes() {
    const { departure, day, goal } = this.form;
    const fields = {};
    if (this.edited.has("departure") || this.edited.has("day")) {
      fields.departure = day.value ? `${day.value}T${departure.value}` : departure.value;
    }
    if (this.edited.has("goal")) fields.target_kwh = this.kwh(goal.value);
    return fields;
  }

  override(fields) {
    return this.post("wish", fields, () => fields.mode || this.edited.clear());
  }

  // Asks something of this car, and shows the outcome. `done` is called if it is granted.
  async post(route, fields, done) {
    try {
      await ask(`api/v1/cars/${this.slug}/${route}`, fields);
      done?.();
      say(this.part(".refusal"), "");
    } catch (error) {
      say(this.part(".refusal"), explain(error).replace(/^\w+(?=:)/, (field) => FIELDS[field] ?? field));
    }
    await refresh();
  }

  show(car, status) {
    if (this.car?.plugged_in && !car.plugged_in) historyAt = -Infinity;
    if (lacksLevel(car) && !(this.car && lacksLevel(this.car))) this.part("details").open = true;
    this.car = car;
    const { prices } = status;
    const power = Math.abs(car.measured_kw ?? car.power_kw);
    const known = car.level_kwh !== null;
    const stateOfCharge = car.battery_kwh ? `${fixed(car.level_kwh / this.kwhPerUnit, 0)}%` : `${car.level_kwh} kWh`;
    const faults = car.faults.filter((fault) => fault !== status.clock_fault);
    say(this.part(".name"), status.cars.length > 1 ? car.name : "");
    say(this.part(".state"), STATES[car.activity] ?? car.activity);
    say(this.part(".reason"), car.sharing?.plugged_in && !car.plugged_in ? "" : car.reason);
    say(this.part(".faults"), untold(faults, status));
    say(this.part(".notices"), untold(car.notices, status));
    this.showSharing(car);
    this.part("details").hidden = !(car.plugged_in && car.battery_kwh);
    this.part(".forget").hidden = !car.level_is_typed;
    this.part("progress").hidden = !(known && car.battery_kwh);
    this.part("progress").value = car.battery_kwh ? car.level_kwh / car.battery_kwh : 0;
    list(this.part(".facts"), {
      [car.level_is_typed ? "Battery, from your entry" : "Battery"]: known ? stateOfCharge : "unknown",
      Power: `${fixed(power, 1)} kW`,
      "Top power": car.real_power_kw && `${fixed(car.real_power_kw, 1)} kW`,
      "Price per kWh": money(prices.import_per_kwh, prices.currency, 3),
      "This visit": car.visit?.imported_kwh &&
        `${fixed(car.visit.imported_kwh, 1)} kWh, ${money(car.visit.cost, car.visit.currency)}`,
    });
    for (const button of this.modes) button.setAttribute("aria-pressed", car.wish.mode === button.value);
    this.part(".undo").hidden = car.wish.mode === "auto";
    this.part(".usual").hidden = car.wish.departure === null && car.wish.target_kwh === null;
    if (!this.edited.size) this.fill(status.time);
  }

  // Says which car is on a shared charger, and lets the owner put that right.
  showSharing({ name, sharing }) {
    const box = this.part(".sharing");
    box.hidden = !sharing?.plugged_in;
    if (box.hidden) return;
    const isThis = sharing.plugged_in === name;
    const isGuess = sharing.known_by === "guess";
    const sure = isThis ? "It is on the shared charger." : `${sharing.plugged_in} is on the shared charger.`;
    const guess = isThis ? "This is a guess: the charger does not tell which car is on it." : `${sharing.plugged_in} is guessed to be on the shared charger.`;
    box.classList.toggle("warning", isGuess && isThis);
    say(find("p", box), isGuess ? guess : sure);
    say(this.part(".choose"), isThis ? (isGuess ? `Yes, it is ${name}` : "") : `No, it is ${name}`);
  }

  // Sets the form to the car's departure and target.
  fill(now) {
    const { car, form } = this;
    const days = Array.from({ length: 8 }, (_, ahead) => daysAfter(now, ahead));
    const choices = [...new Set([...days, dayOf(car.departure)])];
    if (String(choices) !== String(this.days)) {
      const options = choices.map((day) => new Option(fullDay(day), day));
      form.day.replaceChildren(new Option("First possible day", ""), ...options);
      this.days = choices;
    }
    const values = {
      departure: clock(car.departure),
      day: dayOf(car.departure),
      goal: String(Number((car.target_kwh / this.kwhPerUnit).toFixed(1))),
    };
    for (const [name, value] of Object.entries(values)) {
      if (form[name].value !== value) form[name].value = value; // setting it would close a phone's picker
    }
    this.farOff = Date.parse(car.departure) - Date.parse(now) > DAY_MS;
    form.goal.max = car.battery_kwh ? 100 : "";
    say(this.part(".wants"), car.battery_kwh ? (lacksLevel(car) ? "To add, %" : "Target, %") : "To deliver, kWh");
    this.part("[type=submit]").disabled = true;
  }

  askPlan() {
    return ask(`page/plan/${this.slug}?width=${this.part(".chart").clientWidth}`);
  }

  showPlan({ plan, chart, notes }) {
    const none = this.car.plugged_in ? "There is no plan ahead: it decides as it goes." : "Plug the car in to see its plan.";
    this.part(".chart").innerHTML = chart ?? ""; // drawn, with its text escaped, by the controller
    say(this.part(".runs"), plan ? describe(plan.slots) : none);
    say(this.part(".notes"), (notes ?? []).join(" "));
    list(this.part(".sums"), plan?.energy_kwh || plan?.exported_kwh ? {
      "To charge": `${fixed(plan.energy_kwh, 1)} kWh`,
      "To discharge": plan.exported_kwh && `${fixed(plan.exported_kwh, 1)} kWh`,
      Cost: money(plan.cost, plan.currency),
      Saving: money(plan.saving, plan.currency),
    } : {});
  }
}

// The times at which a plan charges, as a sentence.
function describe(slots) {
  const runs = [];
  for (const slot of slots.filter((slot) => slot.power_kw > 0)) {
    if (runs.at(-1)?.end === slot.start) runs.at(-1).end = slot.end;
    else runs.push({ ...slot });
  }
  const spans = runs.map((run) => `${weekday(run.start)} ${clock(run.start)}–${clock(run.end)}`);
  return spans.length ? `Charges ${spans.join(", ")}.` : "No charging is planned.";
}

function historyRow(title, sums) {
  const cost = money(sums.cost, sums.currency);
  const saving = money(sums.saving, sums.currency);
  const cells = [title, fixed(sums.imported_kwh, 1), cost, saving].map((text) => make("td", text));
  return make("tr", ...cells);
}

function monthTitle(month) {
  const name = date(`${month.month}-01`, { month: "short", year: "numeric" });
  return month.unpriced_visits ? `${name}*` : name;
}

function showHistory({ months, visits: sessions }) {
  const shown = months.slice(0, 12);
  const monthRows = shown.map((month) => historyRow(monthTitle(month), month));
  const sessionRows = sessions.map((session) => historyRow(fullDay(session.plugged_in_at), session));
  const anyUnpriced = shown.some((month) => month.unpriced_visits);
  find("#months tbody").replaceChildren(...monthRows);
  find("#visits tbody").replaceChildren(...sessionRows);
  say(find("#unpriced"), anyUnpriced ? "* Without the amounts that are unknown." : "");
  const empty = sessions.length === 0;
  find("#history").hidden = empty && !cards.size;
  for (const element of document.querySelectorAll("#history > :not(h2)")) {
    element.hidden = element.id === "no-visits" ? !empty : empty;
  }
}

// Fetches and shows the status, each car's plan and, now and then, the history.
async function refresh() {
  const turn = ++newestRefresh; // a slow reply must not undo a newer one
  try {
    const status = await ask("api/v1/status");
    if (turn !== newestRefresh) return;
    showLogin(false);
    say(find("#household"), status.household);
    say(find("#clock"), `${weekday(status.time)} ${clock(status.time)}`);
    showHome(status);
    for (const car of status.cars) {
      if (!cards.has(car.name)) cards.set(car.name, new Card(car.slug));
      cards.get(car.name).show(car, status);
    }
    for (const car of status.cars) {
      const plan = await cards.get(car.name).askPlan();
      if (turn === newestRefresh) cards.get(car.name).showPlan(plan);
    }
    if (performance.now() > historyAt + HISTORY_MS) {
      showHistory(await ask("api/v1/history?limit=7"));
      historyAt = performance.now();
    }
    showTrouble("");
  } catch (error) {
    if (turn !== newestRefresh) return;
    if (error.status === 401) showLogin(true);
    showTrouble(error.status === 401 ? "" : `${explain(error)} What you see may be out of date.`);
  }
}

function showLogin(locked) {
  find("#login").hidden = !locked;
  find("main").hidden = locked;
}

function showTrouble(text) {
  say(find("#trouble"), text);
  find("main").classList.toggle("stale", Boolean(text));
}

find("#login").onsubmit = async (event) => {
  event.preventDefault();
  const form = event.target;
  try {
    await ask("page/login", { password: form.password.value });
    form.reset();
    say(find(".refusal", form), "");
    await refresh();
  } catch (error) {
    say(find(".refusal", form), explain(error));
  }
};

async function keepFresh() {
  if (!document.hidden) await refresh();
  setTimeout(keepFresh, REFRESH_MS);
}

document.onvisibilitychange = () => {
  if (!document.hidden) refresh();
};
keepFresh();

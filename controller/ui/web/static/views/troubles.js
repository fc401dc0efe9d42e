// Whatever is wrong, at the top of the page: alerts, shortfalls that are no alert yet, and faults.
import { fill, find, make, write } from "../dom.js";
import { kwh, moment, percent, t } from "../words.js";

// A smaller shortfall is within what a car's own reading can tell, and is left to the plan's notes.
const NOTABLE_KWH = 0.5;

let announced = new Set();

export function showTroubles(status) {
  const troubles = [...status.alerts.map(fromAlert), ...shortfalls(status), ...unmet(status), ...faults(status)];
  fill(find("#troubles"), troubles.map(box));
  find("#troubles").hidden = !troubles.length;
  document.title = troubles.length ? `(${troubles.length}) valleyfill` : "valleyfill";
  announce(troubles);
}

// A trouble keeps its key while its figures change, and when a shortfall becomes an alert.
function fromAlert({ kind, car, title, text, since }) {
  const note = t("Since {when}", { when: moment(since) });
  return { key: `${kind} ${car}`, title, text, note, isGrave: true };
}

function shortfalls({ alerts, cars, time }) {
  const hasAlert = (car) => alerts.some((alert) => alert.car === car.name && ["short", "no_power"].includes(alert.kind));
  return cars.filter((car) => car.shortfall_kwh >= NOTABLE_KWH && !hasAlert(car)).map((car) => {
    const share = car.battery_kwh ? ` (${percent(car.shortfall_kwh / car.battery_kwh)})` : "";
    const values = { amount: kwh(car.shortfall_kwh) + share, when: moment(car.departure) };
    const text = Date.parse(car.departure) > Date.parse(time)
      ? t("The car will be about {amount} short on {when}.", values)
      : t("The car was due on {when}, and is still {amount} short.", values);
    return { key: `short ${car.name}`, title: t("{car}: will be short", { car: car.name }), text, isGrave: true };
  });
}

// A heater that will be too cold, or an appliance that will not finish.
function unmet({ home }) {
  const short = (home?.plan?.devices ?? []).filter(({ kind, shortfall_kwh }) => ["heater", "appliance"].includes(kind) && shortfall_kwh >= NOTABLE_KWH);
  return short.map(({ name, shortfall_kwh: energy }) => ({
    key: `unmet ${name}`,
    title: t("{name}: will not get all that it needs", { name }),
    text: t("Its plan is {energy:.1f} kWh short. Check its power, its times and the home's limits.", { energy }),
  }));
}

// Each fault once, unless an alert tells it. It goes by its devices' names, unless it is the whole home's.
function faults({ alerts, alert_faults, cars, clock_fault, feeder, home, link, operator_limit, prices, settings_fault }) {
  const noLink = link?.fault && t("No link to the broker: {why}.", { why: link.fault });
  const devices = home ? [...home.batteries, ...home.solar, ...home.heaters, ...home.appliances] : [];
  const ofHome = [clock_fault, settings_fault, ...(home?.faults ?? [])];
  const all = new Set([
    ...[...cars, ...devices].flatMap((one) => one.faults),
    ...[...ofHome, operator_limit?.fault, feeder?.fault, prices.fault, prices.export_fault, noLink, ...alert_faults],
  ]);
  const untold = [...all].filter((text) => text && !isTold(text, alerts));
  // These texts may quote a server or a file in English, so their titles say what they are about.
  const titles = new Map([
    [prices.export_fault, t("The export prices cannot be fetched")],
    [prices.fault, t("The prices cannot be fetched")],
    [settings_fault, t("The settings cannot be used")],
    [operator_limit?.fault, t("The grid operator's contact")],
    [feeder?.fault, t("The street's transformer")],
  ]);
  return untold.map((text) => {
    const names = [...cars, ...devices].filter((one) => one.faults.includes(text)).map((one) => one.name);
    const isOwn = names.length > 0 && (home ? !ofHome.includes(text) : names.length < cars.length);
    const title = titles.get(text) ?? (isOwn ? t("Fault: {names}", { names: names.join(", ") }) : t("Fault"));
    return { key: title + text.replace(/\d/g, ""), title, text };
  });
}

export const isTold = (sentence, alerts) => alerts.some((alert) => alert.text.includes(sentence));

function box({ title, text, note, isGrave }) {
  const notes = note ? [make("p.note", note)] : [];
  return make(isGrave ? "div.alert" : "div.warning", make("h2", title), make("p", text), ...notes);
}

// Has a screen reader speak each trouble once, as it begins.
function announce(troubles) {
  const fresh = troubles.filter(({ key }) => !announced.has(key));
  const hasEnded = troubles.length - fresh.length < announced.size;
  if (fresh.length || hasEnded) write(find("#announcer"), fresh.map(({ title, text }) => `${title}. ${text}`).join(" "));
  announced = new Set(troubles.map(({ key }) => key));
}

// Keeps the page fresh. Each view is given the status, and may ask the controller for more.
import { ask, explain } from "./api.js";
import { find, say, write } from "./dom.js";
import { onLogin, showLogin } from "./login.js";
import { showCars } from "./views/cars.js";
import { showHistory } from "./views/history.js";
import { showTroubles } from "./views/troubles.js";
import { clock, date, t } from "./words.js";

const REFRESH_MS = 3000;

// A view is a function of the status and of `page`, and fills its own section of index.html.
// It calls page.refresh() after a change, and checks page.isNewest() after it has waited.
const VIEWS = [
  showHeading,
  showTroubles,
  onDemand("./views/limit.js", (status) => status.operator_limit),
  onDemand("./views/feeder.js", (status) => status.feeder),
  onDemand("./home/home.js", (status) => status.home),
  showCars,
  onDemand("./views/usage.js", (status) => status.usage),
  showHistory,
];

let newestTurn = 0;

// The view that a module exports as `show`. It is loaded only once the status has something for it.
function onDemand(module, isNeeded) {
  let loading = null;
  return async (status, page) => {
    if (isNeeded(status)) loading ??= import(module);
    const view = await loading;
    if (page.isNewest()) view?.show(status, page);
  };
}

function showHeading({ household, time }) {
  write(find("h1"), household);
  write(find("#clock"), `${date(time, { weekday: "long" })} ${clock(time)}`);
}

async function refresh() {
  const turn = ++newestTurn;
  const isNewest = () => turn === newestTurn; // a slow reply must not undo a newer one
  try {
    const status = await ask("api/v1/status");
    if (!isNewest()) return;
    showLogin(false);
    find("#home").hidden = false;
    await Promise.all(VIEWS.map((show) => show(status, { refresh, isNewest })));
    if (isNewest()) showOutage("");
  } catch (error) {
    if (error.status === undefined) reportError(error); // a view has failed, and not the controller
    if (!isNewest()) return;
    const isLocked = error.status === 401;
    showLogin(isLocked);
    if (isLocked) find("#home").hidden = true;
    showOutage(isLocked ? "" : `${explain(error)} ${t("What you see may be out of date.")}`);
  }
}

function showOutage(text) {
  say(find("#outage"), text);
  find("#home").classList.toggle("stale", Boolean(text));
}

async function keepFresh() {
  if (!document.hidden) await refresh();
  setTimeout(keepFresh, REFRESH_MS);
}

document.onvisibilitychange = () => {
  if (!document.hidden) refresh();
};
onLogin(refresh);
keepFresh();

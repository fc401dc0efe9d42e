// Downloading a backup, and restoring one: it is looked at first, and then confirmed.
import { make } from "../dom.js";
import { t } from "../words.js";
import { Text } from "./inputs.js";
import { Outcome } from "./outcome.js";
import { Widget, button, fieldsOf, input, link, patiently, stepsOf, withRole } from "./parts.js";

export function backupScreen(view) {
  const download = Object.assign(link("a", "page/settings/backup", t("Download a backup")), { download: "" });
  const about = t("It holds the settings and every charging session. Passwords, tokens and private addresses stay on the controller.");
  const cards = make("div.stack", new Restore(view).element);
  if (!view.in_setup) cards.prepend(make("section.card", make("h2", t("Download")), make("p", about), make("p", download)));
  return cards;
}

class Restore {
  constructor(view) {
    this.view = view;
    this.file = new Widget({ label: t("Backup file") });
    this.file.labelled(input({ type: "file", accept: ".json,application/json" }));
    this.preview = withRole("status", "div.stack");
    this.outcome = new Outcome((undone) => this.take(undone));
    const about = make("p", t("The backup's settings replace these. Its sessions are added to the history."));
    this.element = make("form.card", make("h2", t("Restore")), about, this.file.element, this.preview, this.outcome.element);
    this.file.control.onchange = () => this.outcome.attempt(() => this.look());
    this.element.onsubmit = (event) => {
      event.preventDefault();
      this.outcome.attempt(() => this.restore());
    };
  }

  take(view) {
    this.view = view;
    this.outcome.offerUndo(view);
  }

  async look() {
    this.preview.replaceChildren();
    const [file] = this.file.control.files;
    if (!file) return;
    if (file.size > this.view.largest_backup) throw Object.assign(new Error(t("This file is too large to be a backup.")), { status: 413 });
    this.backup = textOf(new Uint8Array(await file.arrayBuffer()));
    const { sessions, by_hand, needs } = await this.send({});
    const fields = await fieldsOf([...new Set(needs.map((place) => stepsOf(place)[0]))]);
    this.secrets = needs.map((place) => [place, new Text({ label: nameOf(place, fields) }, null, null, { type: "password", autocomplete: "new-password" })]);
    this.preview.append(make("p", t("Charging sessions in it: {count}", { count: sessions })));
    if (Object.keys(by_hand).length) {
      const lines = Object.entries(by_hand).map(([place, value]) => make("li", make("code", `${place} = ${JSON.stringify(value)}`)));
      const note = t("These can only be set in the file. Their tables stay as they are until you add them there and restore again.");
      this.preview.append(make("div.warning", make("p", note), make("ul", ...lines)));
    }
    if (needs.length) {
      const note = make("p", t("These are not in the backup, nor on this controller. Type them again, or leave empty what you can do without."));
      this.preview.append(note, make("div.fields", ...this.secrets.map(([, widget]) => widget.element)));
    }
    this.preview.append(make("div.buttons", button("button.primary", t("Restore this backup"))));
  }

  async restore() {
    const { added } = await this.send({ secrets: Object.fromEntries(this.secrets.map(([place, widget]) => [place, widget.read()])) });
    const before = this.view.revision;
    const view = await patiently("page/settings");
    this.take({ ...view, can_undo: view.can_undo && view.revision !== before });
    this.element.reset();
    this.preview.replaceChildren(view.in_setup ? make("p", link("a", "settings", t("Go through the set-up, to try it all."))) : "");
    this.outcome.tell(t("Restored. Sessions added to the history: {count}", { count: added }));
    this.outcome.status.focus();
  }

  send(fields) {
    return patiently("page/settings/restore", { revision: this.view.revision, backup: this.backup, ...fields });
  }
}

// Refuses what is neither UTF-8 nor marked as UTF-16: names must not be garbled without a word.
function textOf(bytes) {
  const encoding = { 0xff: "utf-16le", 0xfe: "utf-16be" }[bytes[0]] ?? "utf-8";
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw Object.assign(new Error(t("This file is not UTF-8 text. Save it as UTF-8, or choose another file.")), { status: 400 });
  }
}

// A place such as cars[1].charger.password, in the forms' words.
function nameOf(place, fields) {
  const names = [];
  let field = { fields };
  for (const step of stepsOf(place)) {
    if (typeof step === "number") {
      field = field.row;
      names[names.length - 1] = `${field.label} ${step + 1}`;
    } else {
      field = (field.fields ?? field.types.flatMap(([, , own]) => own)).find(({ key }) => key === step);
      names.push(field.label);
    }
  }
  return names.join(" › ");
}

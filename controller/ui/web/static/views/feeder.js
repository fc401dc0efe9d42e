// What the operator of the street's transformer lets the home draw.
import { find, list, make, write } from "../dom.js";
import { kw, t } from "../words.js";

const box = find("#feeder");
box.append(make("h2"), make("p"), make("dl"));

export function show({ feeder }) {
  box.hidden = !feeder;
  if (box.hidden) return;
  const about = {
    live: t("Its operator shares out what it can carry. Your prices stay the same."),
    fallback: t("Its operator is silent, so what can wait keeps to an even share."),
    unheard: t("Its operator has not been heard, so there is no limit."),
  };
  const power = (value) => value !== null && kw(value);
  write(find("h2", box), t("The street's transformer"));
  write(find("p", box), about[feeder.state]);
  list(find("dl", box), [
    [t("For what can wait"), power(feeder.limit_kw)],
    [t("For what cannot wait"), power(feeder.urgent_limit_kw)],
  ]);
}

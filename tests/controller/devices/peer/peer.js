// A charge point on ocpp-rpc. It meters whatever it is limited to, and exits on a schema fault.
const { RPCClient } = require("ocpp-rpc");

const [endpoint, version, password] = process.argv.slice(2);
const old = version === "1.6";
const client = new RPCClient({
  endpoint,
  identity: "box",
  password,
  protocols: [`ocpp${version}`],
  strictMode: version !== "2.1", // its validator does not work for 2.1
  reconnect: false,
});
const stamp = () => ({ timestamp: new Date(0).toISOString() }); // its clock is not set
const fail = (error) => {
  console.error(error);
  process.exit(1);
};
client.on("strictValidationFailure", (event) => fail(event.error));

function meter(watts) {
  const values = {
    "Power.Active.Import": Math.max(watts, 0),
    "Power.Active.Export": Math.max(-watts, 0),
    SoC: 42,
  };
  const sampledValue = Object.entries(values).map(([measurand, value]) => ({
    measurand,
    value: old ? String(value) : value,
  }));
  const place = old ? { connectorId: 1 } : { evseId: 1 };
  return client.call("MeterValues", { ...place, meterValue: [{ ...stamp(), sampledValue }] });
}

client.handle("SetChargingProfile", ({ params }) => {
  const profile = old ? params.csChargingProfiles : params.chargingProfile;
  const schedule = old ? profile.chargingSchedule : profile.chargingSchedule[0];
  const [period] = schedule.chargingSchedulePeriod;
  const perUnit = schedule.chargingRateUnit === "A" ? 230 * period.numberPhases : 1;
  setImmediate(() => meter((period.setpoint ?? period.limit) * perUnit).catch(fail));
  return { status: "Accepted" };
});
for (const action of ["ChangeConfiguration", "TriggerMessage"]) {
  client.handle(action, () => ({ status: "Rejected" }));
}
// After a remote stop, it starts no transaction until it has been reset.
let stuck = false;
const later = (calls) => setImmediate(() => callEach(calls).catch(fail));
async function callEach(calls) {
  for (const [action, request] of Object.entries(calls)) await client.call(action, request);
}
const status = (state) => ({ connectorId: 1, errorCode: "NoError", status: state });
const event = (eventType, chargingState) => ({
  TransactionEvent: {
    eventType,
    triggerReason: "ChargingStateChanged",
    seqNo: 1,
    transactionInfo: { transactionId: "1", chargingState },
    ...stamp(),
  },
});
for (const action of ["RemoteStartTransaction", "RequestStartTransaction"]) {
  client.handle(action, () => {
    if (stuck) return { status: "Rejected" };
    const StartTransaction = { connectorId: 1, idTag: "owner", meterStart: 0, ...stamp() };
    const v16 = { StartTransaction, StatusNotification: status("Charging") };
    later(old ? v16 : event("Updated", "Charging"));
    return { status: "Accepted" };
  });
}
for (const action of ["RemoteStopTransaction", "RequestStopTransaction"]) {
  client.handle(action, ({ params }) => {
    stuck = true;
    const StopTransaction = { transactionId: params.transactionId, meterStop: 0, ...stamp() };
    later(old ? { StopTransaction, StatusNotification: status("Finishing") } : event("Ended"));
    return { status: "Accepted" };
  });
}
client.handle("Reset", () => {
  stuck = false;
  return { status: "Accepted" };
});
client.handle("GetConfiguration", ({ params }) => ({ unknownKey: params.key }));
const unknown = (rows) =>
  rows.map(({ component, variable }) => ({
    component,
    variable,
    attributeStatus: "UnknownVariable",
  }));
client.handle("GetVariables", ({ params }) => ({
  getVariableResult: unknown(params.getVariableData),
}));
client.handle("SetVariables", ({ params }) => ({
  setVariableResult: unknown(params.setVariableData),
}));

const idToken = { idToken: "owner", type: "Local" };
const opening = old
  ? {
      BootNotification: { chargePointVendor: "peer", chargePointModel: "peer" },
      Authorize: { idTag: "owner" },
      StartTransaction: { connectorId: 1, idTag: "owner", meterStart: 0, ...stamp() },
      StopTransaction: { transactionId: 1, meterStop: 0, ...stamp() },
      StatusNotification: { connectorId: 1, errorCode: "NoError", status: "Preparing" },
    }
  : {
      BootNotification: { reason: "PowerUp", chargingStation: { vendorName: "a", model: "b" } },
      Authorize: { idToken },
      TransactionEvent: {
        eventType: "Started",
        triggerReason: "Authorized",
        seqNo: 0,
        transactionInfo: { transactionId: "1" },
        idToken,
        ...stamp(),
      },
      StatusNotification: { evseId: 1, connectorId: 1, connectorStatus: "Occupied", ...stamp() },
    };
const { StatusNotification, ...first } = opening;
const calls = {
  ...first,
  Heartbeat: {},
  DataTransfer: { vendorId: "peer" },
  FirmwareStatusNotification: { status: "Idle" },
  StatusNotification,
};

(async () => {
  await client.connect();
  await callEach(calls);
})().catch(fail);

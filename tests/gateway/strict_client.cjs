// Run one transaction with ocpp-rpc in strict mode, and print the profiles that the gateway sent for it.
const { RPCClient, createValidator } = require("ocpp-rpc");

// ocpp-rpc 2.2.1 ships the 2.1 schemas under ids that its own client does not look up.
const schemas21 = require("./node_modules/ocpp-rpc/lib/schemas/ocpp2_1.json").map((schema) => ({
  ...schema,
  $id: schema.$id.replace(/Request$/, ".req").replace(/Response$/, ".conf"),
}));

const [endpoint, identity, password, version] = process.argv.slice(2);
const strict = { strictMode: true, strictModeValidators: [createValidator("ocpp2.1", schemas21)] };
const client = new RPCClient({ endpoint, identity, password, protocols: [`ocpp${version}`], reconnect: false, ...strict });
const calls = [];
const timestamp = () => new Date().toISOString();

function fail(error) {
  console.error(error);
  process.exit(1);
}

const threeCalls = new Promise((resolve) => {
  client.handle(({ method, params }) => {
    const profile = params.chargingProfile ?? params.csChargingProfiles;
    if ((profile?.transactionId || params.scheduleUpdate) && calls.push(params) === 3) resolve();
    if (method === "GetConfiguration") return {};
    const results = (data) => data.map(({ component, variable }) => ({ component, variable, attributeStatus: "Rejected" }));
    if (method === "GetVariables") return { getVariableResult: results(params.getVariableData) };
    if (method === "SetVariables") return { setVariableResult: results(params.setVariableData) };
    return { status: "Accepted" };
  });
});

async function version1() {
  await client.call("BootNotification", { chargePointVendor: "Test", chargePointModel: "Strict" });
  await client.call("Authorize", { idTag: identity });
  const { transactionId } = await client.call("StartTransaction", { connectorId: 1, idTag: identity, meterStart: 0, timestamp: timestamp() });
  await threeCalls;
  await client.call("StopTransaction", { transactionId, meterStop: 1, timestamp: timestamp() });
}

async function version2() {
  const idToken = { idToken: identity, type: "Local" };
  const event = (eventType, seqNo, triggerReason, more) =>
    client.call("TransactionEvent", { eventType, seqNo, triggerReason, timestamp: timestamp(), transactionInfo: { transactionId: "t1" }, ...more });
  await client.call("BootNotification", { reason: "PowerUp", chargingStation: { vendorName: "Test", model: "Strict" } });
  await event("Started", 0, "CablePluggedIn", { evse: { id: 1, connectorId: 1 } });
  await client.call("Authorize", { idToken });
  await event("Updated", 1, "Authorized", { idToken });
  await threeCalls;
  await event("Ended", 2, "EVDeparted", {});
}

client.on("strictValidationFailure", fail).on("badMessage", fail);
client
  .connect()
  .then(version === "1.6" ? version1 : version2)
  .then(() => client.close())
  .then(() => console.log(JSON.stringify(calls)), fail);

// One encrypted session of node-opcua. It reads its job as JSON, and prints what it has seen.
const { readFileSync } = require("node:fs");
const ua = require("node-opcua-client");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");

const job = JSON.parse(readFileSync(0, "utf8"));

async function eventually(condition) {
  const deadline = Date.now() + 30_000;
  while (!condition()) {
    if (Date.now() > deadline) throw new Error(`waited in vain for ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
}

async function work(session) {
  const namespace = (await session.readNamespaceArray()).indexOf("urn:bumpless");
  const node = (path) => `ns=${namespace};s=${path}`;
  const read = async (path) => (await session.read({ nodeId: node(path) })).value.value;
  const write = async (path, dataType, value) => {
    const target = { nodeId: node(path), attributeId: ua.AttributeIds.Value };
    return (await session.write({ ...target, value: { value: { dataType, value } } })).name;
  };
  const seen = { totals: [], versions: [] };

  let { references } = await session.browse("ObjectsFolder");
  for (const name of ["Device", "Main", "Count"]) {
    const next = references.find((own) => own.browseName.name === name);
    ({ references } = await session.browse(next.nodeId));
  }
  seen.pins = references.map((own) => own.browseName.name);

  seen.written = await write("Main.Count.Step", ua.DataType.Int32, 3);
  seen.mistyped = await write("Main.Count.Step", ua.DataType.String, "4");

  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 50,
    publishingEnabled: true,
  });
  for (const [pin, list] of [["Total", seen.totals], ["Version", seen.versions]]) {
    const target = { nodeId: node(`Main.Count.${pin}`), attributeId: ua.AttributeIds.Value };
    const sampling = { samplingInterval: 50, queueSize: 100 };
    const item = ua.ClientMonitoredItem.create(subscription, target, sampling);
    item.on("changed", (own) => list.push(own.statusCode.isGood() ? own.value.value : -1));
  }
  await eventually(() => seen.totals.length > 0 && seen.versions.includes(1));

  const { outputArguments } = await session.call({
    objectId: node("Manager"),
    methodId: node("Manager.Swap"),
    inputArguments: [job.bundle, ""].map((value) => ({ dataType: ua.DataType.String, value })),
  });
  if (!outputArguments[0].value) throw new Error(outputArguments[1].value);
  await eventually(() => seen.versions.includes(2));
  const swapped = await read("Main.Count.Total");
  await eventually(() => seen.totals.at(-1) > swapped);

  seen.step = await read("Main.Count.Step");
  const { x, tags } = await read("Main.Count.Spot");
  return { ...seen, spot: { x, tags } };
}

async function main() {
  const client = ua.OPCUAClient.create({
    applicationName: "panel",
    applicationUri: job.uri,
    certificateFile: job.certificate,
    privateKeyFile: job.key,
    clientCertificateManager: new OPCUACertificateManager({
      rootFolder: job.folder,
      automaticallyAcceptUnknownCertificate: true,
    }),
    securityMode: ua.MessageSecurityMode.SignAndEncrypt,
    securityPolicy: ua.SecurityPolicy.Aes256_Sha256_RsaPss,
    connectionStrategy: { maxRetry: 0 },
  });
  const userIdentity = {
    type: ua.UserTokenType.UserName,
    userName: job.user,
    password: job.password,
  };
  const seen = await client.withSessionAsync({ endpointUrl: job.url, userIdentity }, work);
  console.log(JSON.stringify(seen));
}

main().then(
  () => process.exit(0),
  (error) => {
    console.error(error);
    process.exit(1);
  },
);

// Moves 30 from ann to bob with the library that the argument names, as it comes.
// peers_restarts.py describes the dialogue.
const lines = require("readline").createInterface({ input: process.stdin })[Symbol.asyncIterator]();

async function connect(library) {
    if (library === "ioredis") {
        const shop = new (require("ioredis"))({ path: "db.sock" }).on("error", () => {});
        return [shop, (...words) => shop.call(...words)];
    }
    const shop = require("redis").createClient({ socket: { path: "db.sock" } });
    await shop.on("error", () => {}).connect();
    return [shop, (...words) => shop.sendCommand(words)];
}

async function step(action) {
    console.log("step");
    await lines.next();
    return action();
}

const ways = {
    async tx(shop, send) {
        const tx = await step(() => send("TX", "BEGIN"));
        for (const command of [["DECRBY", "ann", "30"], ["INCRBY", "bob", "30"], ["COMMIT"]])
            await step(() => send("TX", tx, ...command));
    },
    async watch(shop, send) {
        await step(() => shop.watch(["ann", "bob"]));
        const [ann, bob] = (await step(() => send("MGET", "ann", "bob"))).map(Number);
        const move = shop.multi().set("ann", `${ann - 30}`).set("bob", `${bob + 30}`);
        if ((await step(() => move.exec())) === null)
            throw new Error("a watched key has changed");
    },
};

connect(process.argv[2]).then(async (client) => {
    for (let line; !(line = await lines.next()).done; )
        await ways[line.value](...client).then(
            () => console.log("done"),
            (error) => console.log("failed", error.message),
        );
    process.exit(0);
});

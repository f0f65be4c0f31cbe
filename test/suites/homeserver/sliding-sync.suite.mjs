// The same conversation, with the bot on sliding sync. The bot's process inherits the setting.
process.env.SYNC = "sliding";
await import("./chat.suite.mjs");

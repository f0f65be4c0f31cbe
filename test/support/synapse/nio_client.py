"""A matrix-nio client that takes one JSON command a line on standard input and answers each on standard output."""

import asyncio
import io
import json
import logging
import sys

from nio import AsyncClient, AsyncClientConfig, ErrorResponse, Event, MegolmEvent
from nio.crypto.attachments import decrypt_attachment
from nio.exceptions import EncryptionError


def checked(response):
    if isinstance(response, ErrorResponse):
        raise RuntimeError(str(response))
    return response


class Commands:
    def __init__(self, client):
        self.client = client

    async def sync(self):
        """Returns the room messages that this sync brought and nio decrypted."""
        response = checked(await self.client.sync(timeout=200))
        if self.client.should_upload_keys:
            checked(await self.client.keys_upload())
        if self.client.should_query_keys:
            checked(await self.client.keys_query())
        events = [event for room in response.rooms.join.values() for event in room.timeline.events]
        return [event.source for event in events if getattr(event, "decrypted", False)]

    async def join(self, room_id):
        checked(await self.client.join(room_id))

    async def leave(self, room_id):
        checked(await self.client.room_leave(room_id))

    async def send(self, room_id, content):
        checked(await self.client.room_send(room_id, "m.room.message", content, ignore_unverified_devices=True))

    async def upload(self, data_hex):
        data = bytes.fromhex(data_hex)
        response, info = await self.client.upload(io.BytesIO(data), encrypt=True, filesize=len(data))
        return {**info, "url": checked(response).content_uri}

    async def download(self, file):
        response = checked(await self.client.download(file["url"]))
        return decrypt_attachment(response.body, file["key"]["k"], file["hashes"]["sha256"], file["iv"]).hex()

    async def decrypt(self, room_id, source):
        """Returns the content of an event that was obtained some other way, or why nio cannot read it."""
        event = Event.parse_encrypted_event(source)
        assert isinstance(event, MegolmEvent)
        event.room_id = room_id
        try:
            return {"content": self.client.decrypt_event(event).source["content"]}
        except EncryptionError as error:
            return {"error": str(error)}

    async def export_keys(self, path, passphrase):
        await self.client.export_keys(path, passphrase)

    async def import_keys(self, path, passphrase):
        await self.client.import_keys(path, passphrase)


async def main(homeserver, user_id, device_id, access_token, store_path):
    logging.getLogger("nio").setLevel(logging.ERROR)  # It warns of each event that it is meant not to read.
    config = AsyncClientConfig(encryption_enabled=True, store_sync_tokens=True)
    client = AsyncClient(homeserver, store_path=store_path, config=config)
    client.restore_login(user_id, device_id, access_token)
    commands = Commands(client)
    while line := await asyncio.to_thread(sys.stdin.readline):
        name, *arguments = json.loads(line)
        print(json.dumps(await getattr(commands, name)(*arguments)), flush=True)
    await client.close()


asyncio.run(main(*sys.argv[1:]))

"""A broker inside the process, for a demo or a bench. It has no passwords, TLS or access rules."""

import asyncio
import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from amqtt.broker import Broker
from amqtt.errors import BrokerError

from edgefc.core.errors import EdgefcError
from edgefc.protocol.broker_settings import BrokerAddress

CANCELS = 100
KEEPALIVE_GRACE = 1.5  # as MQTT 3.1.1 sets it, in section 3.1.2.10

log = logging.getLogger(__name__)


class _Broker(Broker):  # type: ignore[misc]  # amqtt ships no types
    """amqtt 0.12, fixed where it departs from MQTT in ways that would lose or invent messages."""

    def __init__(self, config: dict[str, Any]) -> None:
        super().__init__(config)
        self._writers: set[asyncio.StreamWriter] = set()

    def hang_up(self) -> None:
        """Close the port and every connection. amqtt's own shutdown would wait on each client."""
        for server in self._servers.values():
            server.instance.close()
        for writer in self._writers:
            writer.transport.abort()

    async def stream_connected(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, listener_name: str
    ) -> None:
        self._writers.add(writer)
        try:
            await super().stream_connected(reader, writer, listener_name)
        finally:
            self._writers.discard(writer)
            writer.close()

    async def _initialize_client_session(self, *args: Any, **kwargs: Any) -> Any:
        handler: Any
        handler, session = await super()._initialize_client_session(*args, **kwargs)
        wait_disconnect = handler.wait_disconnect

        async def deliver_then_disconnect() -> Any:
            packet = await wait_disconnect()
            while not session.delivered_message_queue.empty():
                await asyncio.sleep(0.001)
            return packet

        # It would drop what it had acknowledged to a client that then left.
        handler.wait_disconnect = deliver_then_disconnect
        # It would never give up on a silent client, so no will would follow a dead link.
        session.keep_alive = round(session.keep_alive * KEEPALIVE_GRACE)
        handler.handle_read_timeout = lambda: asyncio.ensure_future(
            handler.handle_connection_closed()
        )
        return handler, session

    async def _delete_session(self, client_id: str) -> None:
        """It would keep a replaced connection, whose will could come long after the return."""
        if client_id in self._sessions:
            await self._sessions[client_id][1].handle_connection_closed()
        await super()._delete_session(client_id)

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Any
    ) -> None:
        """It would send a new client the retained messages of everyone else's subscriptions."""
        if any(session is holder for holder, _ in self._subscriptions.get(subscription[0], [])):
            await super()._publish_retained_messages_for_subscription(subscription, session)


@contextmanager
def embedded_broker(host: str, port: int) -> Iterator[None]:
    """Run a broker in a thread for as long as the block lasts."""
    for library in ("amqtt", "transitions"):  # they log each lost client, with a traceback
        logging.getLogger(library).setLevel(logging.CRITICAL)
    loop = asyncio.new_event_loop()
    loop.set_exception_handler(lambda _, context: log.debug("embedded broker: %s", context))
    thread = threading.Thread(target=loop.run_forever, name="broker", daemon=True)
    thread.start()
    broker = None
    try:
        address = BrokerAddress("embedded", host, port)
        broker = asyncio.run_coroutine_threadsafe(_start(address), loop).result()
        yield
    finally:
        asyncio.run_coroutine_threadsafe(_stop(broker), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


async def _start(address: BrokerAddress) -> _Broker:
    broker = _Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": str(address)}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {}},
        }
    )
    try:
        await broker.start()
    except BrokerError as error:
        number = getattr(error.__cause__, "errno", None) or 0
        cause = os.strerror(number) if number > 0 else "no such address"
        raise EdgefcError(
            f"cannot run a broker at {address}: {cause}. Choose another address or port, "
            f'or use a broker that is there with "mqtt://{address}".'
        ) from None
    return broker


async def _stop(broker: _Broker | None) -> None:
    """It keeps nothing, so there is nothing to save. Some of its tasks shrug off one cancel."""
    if broker:
        broker.hang_up()
    for _ in range(CANCELS):
        await asyncio.sleep(0.01)
        if not (tasks := asyncio.all_tasks() - {asyncio.current_task()}):
            return
        for task in tasks:
            task.cancel()

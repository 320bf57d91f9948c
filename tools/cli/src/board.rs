//! Joins the `opc_ua[...]` blocks that name no endpoint to the device's own server.

use std::sync::Arc;

use bumpless_access::{Board, BoardLink};
use bumpless_field::{Listener, OwnLayer, OwnLink};
use bumpless_opcua::id::{Id, is_remote};
use bumpless_plugin::abi;
use bumpless_plugin::layer::LinkConfig;

pub struct BoardLayer(pub Arc<Board>);

struct Link(BoardLink, Arc<dyn Listener>);

impl OwnLayer for BoardLayer {
    fn name(&self) -> &str {
        "opc_ua"
    }

    fn open(
        &self,
        config: &LinkConfig,
        listener: &Arc<dyn Listener>,
    ) -> Option<Result<Box<dyn OwnLink>, String>> {
        let open = || {
            let own = listener.clone();
            let deliver =
                move |message: &[u8]| own.is_ready() && own.received(message) == message.len();
            let link = self.0.open(Id::parse(config)?, Box::new(deliver))?;
            listener.event(abi::LINK_OPENED, "");
            Ok(Box::new(Link(link, listener.clone())) as _)
        };
        (!is_remote(&config.parameters)).then(open)
    }
}

impl OwnLink for Link {
    fn send(&mut self, message: &[u8]) -> u32 {
        self.0
            .send(message)
            .map_err(|reason| self.1.complain(&reason))
            .map_or(abi::FAILED, |()| abi::OK)
    }
}

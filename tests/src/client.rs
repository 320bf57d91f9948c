//! The management protocol as 4diac IDE speaks it, written apart from the product's own code.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::boot::{connection, request};
use crate::{Boot, PATIENCE, eventually};

pub struct Client {
    pub stream: TcpStream,
}

impl Client {
    pub fn connect(address: &str) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self { stream }
    }

    /// Sends any text as a request, and returns the response.
    pub fn send(&mut self, resource: &str, xml: &str) -> String {
        let frame = |text: &str| {
            [&[0x50], &(text.len() as u16).to_be_bytes()[..], text.as_bytes()].concat()
        };
        self.stream.write_all(&[frame(resource), frame(xml)].concat()).unwrap();
        let mut header = [0; 3];
        self.stream.read_exact(&mut header).unwrap();
        let mut response = vec![0; u16::from_be_bytes([header[1], header[2]]).into()];
        self.stream.read_exact(&mut response).unwrap();
        String::from_utf8_lossy(&response).into_owned()
    }

    /// The response, or the reason for a refusal.
    pub fn command(&mut self, resource: &str, action: &str, body: &str) -> Result<String, String> {
        judged(self.send(resource, &request(action, body)))
    }

    /// Sends the commands one by one, up to the first refusal, whose reason it returns.
    pub fn attempt(&mut self, boot: &Boot) -> Result<(), String> {
        boot.requests
            .iter()
            .try_for_each(|(resource, xml)| judged(self.send(resource, xml)).map(drop))
    }

    #[track_caller]
    pub fn deploy(&mut self, boot: &Boot) {
        for (resource, xml) in &boot.requests {
            assert_eq!(judged(self.send(resource, xml)).err(), None, "{resource};{xml}");
        }
    }

    /// The value of `Resource.Block.PIN`, as the response spells it.
    #[track_caller]
    pub fn read(&mut self, path: &str) -> String {
        let (resource, pin) = path.split_once('.').unwrap();
        let response = self.command(resource, "READ", &connection(pin, "*")).unwrap();
        attribute(&response, "Destination").unwrap_or_default()
    }

    #[track_caller]
    pub fn await_value(&mut self, path: &str, value: &str) {
        eventually(&format!("{path} = {value}"), || self.read(path) == value);
    }
}

fn judged(response: String) -> Result<String, String> {
    attribute(&response, "Reason").map_or(Ok(response), Err)
}

fn attribute(xml: &str, name: &str) -> Option<String> {
    let (value, _) = xml.split_once(&format!(" {name}=\""))?.1.split_once('"')?;
    let entities =
        [("&lt;", "<"), ("&gt;", ">"), ("&quot;", "\""), ("&apos;", "'"), ("&amp;", "&")];
    Some(
        entities
            .iter()
            .fold(value.to_owned(), |text, (entity, character)| text.replace(entity, character)),
    )
}

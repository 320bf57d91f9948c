//! The framing of OPC UA over TCP (OPC 10000-6, 6.7.2 and 7.1.2).

use std::time::Duration;

use opcua::crypto::SecurityPolicy;
use opcua::types::{ObjectId, StatusCode};
use tokio::io::{AsyncRead, AsyncReadExt};

use super::{End, refused};

/// The type, whether more chunks follow, and the size.
const HEADER: usize = 8;
/// The library agrees on chunks of up to 64 KiB, and counts padding and signature apart.
const MAX_SIZE: usize = 66 << 10;
const DISCOVERY: [ObjectId; 3] = [
    ObjectId::GetEndpointsRequest_Encoding_DefaultBinary,
    ObjectId::FindServersRequest_Encoding_DefaultBinary,
    ObjectId::FindServersOnNetworkRequest_Encoding_DefaultBinary,
];

#[derive(Default)]
pub struct Chunk {
    pub bytes: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Hello,
    Open,
    Message,
    Close,
    Other,
}

/// How a client wants its channel secured.
#[derive(PartialEq, Eq)]
pub struct Opening {
    pub policy: String,
    pub certificate: Vec<u8>,
}

impl Opening {
    pub fn is_plain(&self) -> bool {
        self.policy == SecurityPolicy::None.to_uri()
    }
}

/// Bytes that have yet to be read.
struct Rest<'a>(&'a [u8]);

impl<'a> Rest<'a> {
    fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    fn number(&mut self, size: usize) -> Option<u32> {
        Some(self.take(size)?.iter().rev().fold(0, |number, byte| number << 8 | u32::from(*byte)))
    }

    /// A negative length stands for none.
    fn string(&mut self) -> Option<&'a [u8]> {
        let length = self.number(4)? as i32;
        self.take(length.max(0) as usize)
    }

    /// The number of a standard node, and 0 for any other.
    fn node_id(&mut self) -> Option<u32> {
        let (namespace, number) = match self.number(1)? {
            0 => (0, self.number(1)?),
            1 => (self.number(1)?, self.number(2)?),
            2 => (self.number(2)?, self.number(4)?),
            3 | 5 => (self.number(2)?, self.string().map(|_| 0)?),
            4 => (self.number(2)?, self.take(16).map(|_| 0)?),
            _ => return None,
        };
        Some(if namespace == 0 { number } else { 0 })
    }

    /// The type of an unencrypted request. `None` if its header is not all there: the library
    /// allocates whatever size an additional header claims.
    fn request(&mut self) -> Option<u32> {
        // The sequence header.
        self.take(8)?;
        let (kind, _token) = (self.node_id()?, self.node_id()?);
        // The time, the handle and the diagnostics; the audit entry; the timeout.
        self.take(16).and(self.string()).and(self.take(4))?;
        let (_type, has_body) = (self.node_id()?, self.number(1)? != 0);
        if has_body { self.string().map(|_| kind) } else { Some(kind) }
    }
}

impl Chunk {
    /// It waits for the first byte without limit, and then for the rest up to `patience`.
    pub async fn read(
        &mut self,
        stream: &mut (impl AsyncRead + Unpin),
        patience: Duration,
    ) -> Result<(), End> {
        self.bytes.resize(HEADER, 0);
        let begun = stream.read(&mut self.bytes).await?;
        let rest = async {
            stream.read_exact(&mut self.bytes[begun..]).await?;
            let size = Rest(&self.bytes[4..]).number(4).unwrap_or(0) as usize;
            if !(HEADER + 4..=MAX_SIZE).contains(&size) {
                let why = format!("a chunk has {size} bytes, or this is not OPC UA");
                return refused(StatusCode::BadTcpMessageTooLarge, why);
            }
            self.bytes.resize(size, 0);
            Ok(stream.read_exact(&mut self.bytes[HEADER..]).await.map(drop)?)
        };
        let stalled = |_| refused(StatusCode::BadTimeout, "it has stalled inside a chunk");
        tokio::time::timeout(patience, rest).await.unwrap_or_else(stalled)
    }

    pub fn kind(&self) -> Kind {
        match &self.bytes[..4] {
            b"HELF" => Kind::Hello,
            b"OPNF" => Kind::Open,
            b"MSGF" | b"MSGC" | b"MSGA" => Kind::Message,
            b"CLOF" => Kind::Close,
            _ => Kind::Other,
        }
    }

    /// Whether it completes a message. One that is given up is neither this nor continued.
    pub fn is_final(&self) -> bool {
        self.bytes[3] == b'F'
    }

    pub fn is_continued(&self) -> bool {
        self.bytes[3] == b'C'
    }

    pub fn channel(&self) -> u32 {
        Rest(&self.bytes[HEADER..]).number(4).unwrap_or(0)
    }

    pub fn opening(&self) -> Result<Opening, End> {
        let read = || {
            let mut rest = Rest(&self.bytes[HEADER + 4..]);
            let policy = String::from_utf8_lossy(rest.string()?).into_owned();
            let opening = Opening { policy, certificate: rest.string()?.to_vec() };
            let _receiver = rest.string()?;
            let wanted = ObjectId::OpenSecureChannelRequest_Encoding_DefaultBinary as u32;
            (!opening.is_plain() || rest.request()? == wanted).then_some(opening)
        };
        read().map_or_else(|| refused(StatusCode::BadDecodingError, "its opening is malformed"), Ok)
    }

    /// Whether an unencrypted message only asks what the server offers.
    pub fn is_discovery(&self) -> bool {
        // The channel and its token come first.
        let kind = self.bytes.get(HEADER + 8..).and_then(|rest| Rest(rest).request());
        self.is_final() && DISCOVERY.iter().any(|own| Some(*own as u32) == kind)
    }
}

/// The last message of a connection.
pub fn error(status: StatusCode, reason: &str) -> Vec<u8> {
    let numbers = [(HEADER + 8 + reason.len()) as u32, status.bits(), reason.len() as u32];
    [b"ERRF", numbers.map(u32::to_le_bytes).as_flattened(), reason.as_bytes()].concat()
}

//! Requests and responses of the management protocol, as 4diac IDE and FBDK speak it.

mod markup;
mod request;
mod response;
#[cfg(test)]
mod tests;

pub(crate) use markup::{Scanner, unescape};
pub(crate) use request::read_request;
pub use request::{Request, parse_object, parse_request};
pub use response::{MAX_MESSAGE, write_reply, write_response};

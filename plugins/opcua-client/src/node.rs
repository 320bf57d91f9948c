//! The ways to name a node.

use std::fmt;
use std::str::FromStr;

use opcua::types::{ByteString, Identifier, NodeId, QualifiedName};

/// It has a path, an identifier or both.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Node {
    /// From the root.
    pub path: Vec<QualifiedName>,
    pub id: Option<NodeId>,
    /// The identifier's namespace, whose index may differ after each restart of the server.
    pub namespace: Option<String>,
    text: String,
}

/// As FORTE reads it: a name without an index is in namespace 1, unless it is the first.
fn path(text: &str) -> Option<Vec<QualifiedName>> {
    let names = text.strip_prefix('/')?.trim_end_matches('/').split('/').enumerate();
    let name = |(at, text): (usize, &str)| {
        let indexed =
            text.split_once(':').and_then(|(index, name)| Some((index.parse().ok()?, name)));
        let (index, name) = indexed.unwrap_or((u16::from(at > 0), text));
        (!name.is_empty()).then(|| QualifiedName::new(index, name))
    };
    names.map(name).collect()
}

/// FORTE's `1:s=Name`. Its `b=` is the bytes themselves.
fn forte_id(text: &str) -> Option<NodeId> {
    let indexed = text.split_once(':').and_then(|(index, rest)| Some((index.parse().ok()?, rest)));
    let (index, rest) = indexed.unwrap_or((0, text));
    Some(match rest.strip_prefix("b=") {
        Some(bytes) => NodeId::new(index, ByteString::from(bytes.as_bytes().to_vec())),
        None => NodeId::new(index, identifier(rest)?),
    })
}

/// The library slices its argument without regard to characters.
fn identifier(text: &str) -> Option<Identifier> {
    let is_typed = matches!(text.as_bytes(), [b'i' | b's' | b'g' | b'b', b'=', _, ..]);
    is_typed.then(|| Identifier::from_str(text).ok()).flatten()
}

impl Node {
    /// FORTE's `path`, `path,id` or `,id`.
    pub fn of_pair(text: &str) -> Option<Self> {
        let (names, id) =
            text.split_once(',').map_or((text, ""), |(path, id)| (path.trim(), id.trim()));
        let path = if names.is_empty() && !id.is_empty() { Vec::new() } else { path(names)? };
        let id = if id.is_empty() { None } else { Some(forte_id(id)?) };
        Some(Self { path, id, namespace: None, text: text.into() })
    }

    /// A path, or an identifier in the standard's notation (part 6, 5.1.12).
    pub fn of_address(text: &str) -> Option<Self> {
        let own = Self { text: text.into(), ..Self::default() };
        if text.starts_with('/') {
            return Some(Self { path: path(text)?, ..own });
        }
        let prefixed = |prefix| text.strip_prefix(prefix)?.split_once(';');
        let (index, namespace, rest) = match (prefixed("ns="), prefixed("nsu=")) {
            (Some((index, rest)), _) => (index.parse().ok()?, None, rest),
            (_, Some((uri, rest))) => (0, Some(uri.to_owned()), rest),
            _ => (0, None, text),
        };
        Some(Self { id: Some(NodeId::new(index, identifier(rest)?)), namespace, ..own })
    }

    /// The node that its path leads through last.
    pub fn parent(&self) -> Self {
        Self {
            path: self.path[..self.path.len().saturating_sub(1)].into(),
            text: self.text.clone(),
            ..Self::default()
        }
    }
}

impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_notations_are_read() {
        let pair = Node::of_pair("/Objects/Line/2:Speed, 1:s=a:b").unwrap();
        let names = [(0, "Objects"), (1, "Line"), (2, "Speed")]
            .map(|(at, own)| QualifiedName::new(at, own));
        assert_eq!((pair.path, pair.id), (names.into(), Some(NodeId::new(1, "a:b"))));
        assert_eq!(Node::of_pair(",i=61").unwrap().id, Some(NodeId::new(0, 61u32)));
        assert_eq!(Node::of_address("ns=2;s=A;B").unwrap().id, Some(NodeId::new(2, "A;B")));
        assert_eq!(Node::of_address("nsu=urn:x;i=5").unwrap().namespace.as_deref(), Some("urn:x"));
        for text in ["", ",", "/", "Objects", "/a//b", "/a,1:x=5", "/a,i=x", ",é=1", ",aé"] {
            assert_eq!(
                (Node::of_pair(text), Node::of_address(text).filter(|_| !text.contains(','))),
                (None, None),
                "{text}"
            );
        }
    }
}

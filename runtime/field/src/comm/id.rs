//! A block's ID: `layer[parameters]` items joined by dots, the top layer first.

use super::encoding::Encoding;

#[derive(Debug, PartialEq)]
pub enum Id<'a> {
    Local(&'a str),
    Plugin { encoding: Encoding, layer: &'a str, parameters: &'a str },
}

const FORM: &str =
    "an ID is host:port, loc[name], layer[...], or fbdk[] or raw[] before .layer[...]";

/// The first layer's name and parameters, and what follows them. Brackets may nest.
fn layer(text: &str) -> Option<(&str, &str, &str)> {
    let (name, rest) = text.split_once('[')?;
    let mut depth = 1;
    let end = rest.find(|character| {
        depth += i32::from(character == '[') - i32::from(character == ']');
        depth == 0
    })?;
    let name = name.trim();
    let is_name =
        !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
    is_name.then(|| (name, &rest[..end], rest[end + 1..].trim()))
}

impl<'a> Id<'a> {
    /// With `is_local`, an ID without layers names a local channel instead of an address.
    pub fn parse(text: &'a str, is_local: bool) -> Result<Self, &'static str> {
        let text = text.trim();
        if text.is_empty() {
            return Err("the ID is empty");
        }
        if !text.contains(['[', ']']) {
            let address = Self::Plugin { encoding: Encoding::Fbdk, layer: "ip", parameters: text };
            return Ok(if is_local { Self::Local(text) } else { address });
        }
        let top = layer(text).ok_or(FORM)?;
        let encoding = match top.0.to_ascii_lowercase().as_str() {
            "loc" if top.2.is_empty() => return Ok(Self::Local(top.1)),
            "fbdk" => Encoding::Fbdk,
            "raw" => Encoding::Raw,
            _ => Encoding::Values,
        };
        let below = || layer(top.2.strip_prefix('.')?);
        match if encoding == Encoding::Values { Some(top) } else { below() } {
            Some((layer, parameters, "")) => Ok(Self::Plugin { encoding, layer, parameters }),
            _ => Err(FORM),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn layers_and_short_forms_are_read() {
        let plugin = |encoding, layer, parameters| Ok(Id::Plugin { encoding, layer, parameters });
        assert_eq!(
            Id::parse("239.0.0.1:61000", false),
            plugin(Encoding::Fbdk, "ip", "239.0.0.1:61000")
        );
        assert_eq!(
            Id::parse(" RAW[] . ip[[::1]:7]", false),
            plugin(Encoding::Raw, "ip", "[::1]:7")
        );
        assert_eq!(
            Id::parse("modbus[a:0..3]", false),
            plugin(Encoding::Values, "modbus", "a:0..3")
        );
        assert_eq!(Id::parse("loc[a.b[1]]", false), Ok(Id::Local("a.b[1]")));
        assert_eq!(Id::parse("speed", true), Ok(Id::Local("speed")));
    }

    #[test]
    fn malformed_ids_are_refused() {
        for text in
            ["", "]", "loc[a", "[a]", "fbdk[]", "fbdk[]ip[a]", "loc[a].ip[b]", "raw[].ip[a].ip[b]"]
        {
            assert!(Id::parse(text, false).is_err(), "{text}");
        }
    }
}

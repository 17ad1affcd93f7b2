//! How a profile names a number on the vehicle.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::de::{self, Deserializer, SeqAccess, Visitor};
use serde::{Deserialize, Serialize, Serializer};

/// `can:0x5DC.Signal`, `can:0x5DC@can1.Signal`, `/topic.field.path`, or `/topic` for its `data` field.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Address {
    Can { id: u32, bus: Option<String>, signal: String },
    Field { topic: String, path: String },
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (carrier, name) = text.split_once('.').map_or((text, None), |(left, right)| (left, Some(right)));
        if carrier.starts_with('/') {
            return Ok(Self::Field { topic: carrier.to_owned(), path: name.unwrap_or("data").to_owned() });
        }
        let can = carrier.to_ascii_lowercase().starts_with("can:0x").then(|| &carrier["can:0x".len()..]);
        let (id, bus) = can
            .map_or(("", None), |can| can.split_once('@').map_or((can, None), |(id, bus)| (id, Some(bus))));
        match (u32::from_str_radix(id, 16), name) {
            (Ok(id), Some(signal)) => {
                Ok(Self::Can { id, bus: bus.map(str::to_owned), signal: signal.to_owned() })
            }
            _ => Err(format!(
                "`{text}` is no signal; write `can:0x5DC.SignalName`, `/topic` or `/topic.field`"
            )),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Can { id, bus: None, signal } => write!(f, "can:0x{id:03X}.{signal}"),
            Self::Can { id, bus: Some(bus), signal } => write!(f, "can:0x{id:03X}@{bus}.{signal}"),
            Self::Field { topic, path } if path == "data" => f.write_str(topic),
            Self::Field { topic, path } => write!(f, "{topic}.{path}"),
        }
    }
}

/// The places where one quantity can be read, best first. A later one is used while the earlier are silent.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Signal(pub Vec<Address>);

impl Signal {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn topics(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter_map(|address| match address {
            Address::Field { topic, .. } => Some(topic.as_str()),
            Address::Can { .. } => None,
        })
    }
}

impl Serialize for Signal {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0.as_slice() {
            [only] => serializer.collect_str(only),
            all => serializer.collect_seq(all.iter().map(Address::to_string)),
        }
    }
}

impl<'de> Deserialize<'de> for Signal {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct OneOrMany;

        impl<'de> Visitor<'de> for OneOrMany {
            type Value = Signal;

            fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.write_str("a signal such as \"/topic.field\" or \"can:0x5DC.Name\", or a list of them")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Signal, E> {
                Ok(Signal(vec![text.parse().map_err(E::custom)?]))
            }

            fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Signal, A::Error> {
                let mut addresses = Vec::new();
                while let Some(text) = list.next_element::<String>()? {
                    addresses.push(text.parse().map_err(de::Error::custom)?);
                }
                Ok(Signal(addresses))
            }
        }

        deserializer.deserialize_any(OneOrMany)
    }
}

impl JsonSchema for Signal {
    fn schema_name() -> Cow<'static, str> {
        "Signal".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"type": ["string", "array"], "items": {"type": "string"}})
    }
}

//! The way of an event from a reader to the consumer. It knows no vendor.

mod tasks;

pub(crate) use tasks::Tasks;

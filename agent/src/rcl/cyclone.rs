//! Finds the GID and the birth of a sender in Cyclone DDS, which marks a message only with a local handle.
//!
//! ROS has no call for that. In DDS, the handle names the sender's entry in the topic of all publications.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ffi::c_void;
use std::ptr;

use libloading::os::unix::{Library, RTLD_LAZY};
use nix::libc::RTLD_NOLOAD;

use super::endpoints::seconds;
use super::Gid;

/// Cyclone's own library has several names. Its functions are found through this one, which links it.
const LIBRARY: &str = "librmw_cyclonedds_cpp.so";
/// `DDS_BUILTIN_TOPIC_DCPSPUBLICATION`
const PUBLICATIONS: i32 = 0x7fff_0003;
/// Publishers come and go; past this many, they are looked up anew.
const MAX_KNOWN: usize = 4096;

/// Room for a `dds_builtintopic_endpoint_t`, which starts with the GID.
#[repr(C, align(8))]
struct Publication([u8; 256]);

/// Room for a `dds_sample_info_t`.
#[repr(C)]
#[derive(Default)]
struct SampleInfo {
    _states: [u32; 4],
    source_timestamp: i64,
    _rest: [u64; 16],
}

#[derive(Clone, Copy)]
pub struct Writer {
    pub gid: Gid,
    /// When it announced itself, on its own clock.
    pub created_s: Option<f64>,
}

impl From<Gid> for Writer {
    fn from(gid: Gid) -> Self {
        Self { gid, created_s: None }
    }
}

pub struct Cyclone {
    library: Library,
    domain_id: u32,
    known: RefCell<HashMap<Gid, Writer>>,
}

impl Cyclone {
    /// If the middleware has loaded it.
    pub fn find(domain_id: u32) -> Option<Self> {
        // SAFETY: nothing new is loaded.
        let library = unsafe { Library::open(Some(LIBRARY), RTLD_LAZY | RTLD_NOLOAD) }.ok()?;
        Some(Self { library, domain_id, known: RefCell::default() })
    }

    /// With the GID that the graph has for this mark. With the mark itself, if its publisher has left.
    pub fn resolve(&self, mark: Gid) -> Writer {
        let Some(handle) = mark.handle() else { return mark.into() };
        let mut known = self.known.borrow_mut();
        if known.len() > MAX_KNOWN {
            known.clear();
        }
        *known.entry(mark).or_insert_with(|| self.look_up(handle).unwrap_or(mark.into()))
    }

    fn look_up(&self, handle: u64) -> Option<Writer> {
        type Participants = unsafe extern "C" fn(u32, *mut i32, usize) -> i32;
        type CreateReader = unsafe extern "C" fn(i32, i32, *const c_void, *const c_void) -> i32;
        type GetKey = unsafe extern "C" fn(i32, u64, *mut Publication) -> i32;
        type Read = unsafe extern "C" fn(i32, *mut *mut c_void, *mut SampleInfo, usize, u32, u64) -> i32;
        type ReturnLoan = unsafe extern "C" fn(i32, *mut *mut c_void, i32) -> i32;
        type Delete = unsafe extern "C" fn(i32) -> i32;
        // SAFETY: these are the signatures in dds.h. The handle is a publication's, whose key allocates nothing.
        unsafe {
            let participants = self.library.get::<Participants>(b"dds_lookup_participant").ok()?;
            let create_reader = self.library.get::<CreateReader>(b"dds_create_reader").ok()?;
            let get_key = self.library.get::<GetKey>(b"dds_instance_get_key").ok()?;
            let read = self.library.get::<Read>(b"dds_read_instance").ok()?;
            let return_loan = self.library.get::<ReturnLoan>(b"dds_return_loan").ok()?;
            let delete = self.library.get::<Delete>(b"dds_delete").ok()?;
            let (mut participant, mut publication) = (0, Publication([0; 256]));
            (participants(self.domain_id, &mut participant, 1) > 0).then_some(())?;
            // A reader that stayed would keep every publication that there ever was.
            let reader = create_reader(participant, PUBLICATIONS, ptr::null(), ptr::null());
            (reader > 0).then_some(())?;
            let code = get_key(reader, handle, &mut publication);
            let (mut loan, mut info) = (ptr::null_mut(), SampleInfo::default());
            if read(reader, &mut loan, &mut info, 1, 1, handle) == 1 {
                return_loan(reader, &mut loan, 1);
            }
            delete(reader);
            (code == 0)
                .then(|| Writer { gid: Gid::new(&publication.0), created_s: seconds(info.source_timestamp) })
        }
    }
}

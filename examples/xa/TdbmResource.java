import com.sun.jna.Function;
import com.sun.jna.Library;
import com.sun.jna.Native;
import com.sun.jna.NativeLibrary;
import com.sun.jna.NativeLong;
import com.sun.jna.Pointer;
import com.sun.jna.Structure;
import com.sun.jna.ptr.PointerByReference;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import javax.transaction.xa.XAException;
import javax.transaction.xa.XAResource;
import javax.transaction.xa.Xid;

/** A tdbm database as an XAResource. Java's flags and error codes are those of the C switch. */
public final class TdbmResource implements XAResource, AutoCloseable {
    /** The calls of tdbm.h and tdbm/xa.h that are used here. */
    public interface Tdbm extends Library {
        int tdbm_xa_branch(int rmid, PointerByReference dbm, PointerByReference tid);

        int tdbm_xa_check(int rmid, int rc);

        int DbmFetch(Pointer dbm, Pointer tid, DatumValue key, Datum value);

        int DbmStore(Pointer dbm, Pointer tid, DatumValue key, DatumValue value, int mode);

        String DbmErrorMessage();
    }

    @Structure.FieldOrder({"dptr", "dsize", "desc"})
    public static class Datum extends Structure {
        public Pointer dptr;
        public int dsize;
        public byte desc;
    }

    public static class DatumValue extends Datum implements Structure.ByValue {
        static DatumValue of(String text) {
            byte[] bytes = text.getBytes(StandardCharsets.UTF_8);
            DatumValue datum = new DatumValue();
            datum.dptr = new com.sun.jna.Memory(bytes.length + 1L);
            datum.dptr.write(0, bytes, 0, bytes.length);
            datum.dsize = bytes.length;
            return datum;
        }
    }

    @Structure.FieldOrder({"name", "flags", "version", "open", "close", "start", "end", "rollback",
        "prepare", "commit", "recover", "forget", "complete"})
    public static class Switch extends Structure {
        public byte[] name = new byte[32];
        public NativeLong flags, version;
        public Pointer open, close, start, end, rollback, prepare, commit, recover, forget, complete;

        public Switch(Pointer address) {
            super(address);
            read();
        }
    }

    @Structure.FieldOrder({"format", "globalLength", "branchLength", "data"})
    public static class NativeXid extends Structure implements Xid {
        public NativeLong format, globalLength, branchLength;
        public byte[] data = new byte[MAXGTRIDSIZE + MAXBQUALSIZE];

        static NativeXid of(Xid xid) {
            byte[] global = xid.getGlobalTransactionId();
            byte[] branch = xid.getBranchQualifier();
            NativeXid made = new NativeXid();
            made.format = new NativeLong(xid.getFormatId());
            made.globalLength = new NativeLong(global.length);
            made.branchLength = new NativeLong(branch.length);
            System.arraycopy(global, 0, made.data, 0, global.length);
            System.arraycopy(branch, 0, made.data, global.length, branch.length);
            return made;
        }

        @Override
        public int getFormatId() {
            return format.intValue();
        }

        @Override
        public byte[] getGlobalTransactionId() {
            return Arrays.copyOf(data, globalLength.intValue());
        }

        @Override
        public byte[] getBranchQualifier() {
            int start = globalLength.intValue();
            return Arrays.copyOfRange(data, start, start + branchLength.intValue());
        }
    }

    private static final int DBM_OK = 0, DBM_NOTFOUND = 1, DBM_REPLACE = 1;
    private static final Tdbm TDBM = Native.load("tdbm", Tdbm.class);
    private static final Switch SWITCH =
        new Switch(NativeLibrary.getInstance("tdbm").getGlobalVariableAddress("tdbm_xa_switch"));

    private final String path;
    private final int rmid;
    private final Thread owner = Thread.currentThread();

    /** Any thread may then use it. The one that opens it closes it. */
    public TdbmResource(String path, int rmid) throws XAException {
        this.path = path;
        this.rmid = rmid;
        checked(invoke(SWITCH.open, "path=" + path, TMNOFLAGS));
    }

    @Override
    public void close() throws XAException {
        checked(invoke(SWITCH.close, "", TMNOFLAGS));
    }

    // ---- Work, in the branch that the calling thread has started ----

    /** The value of a key, or null. */
    public String get(String key) {
        PointerByReference dbm = new PointerByReference(), tid = new PointerByReference();
        Datum value = new Datum();
        check(TDBM.tdbm_xa_branch(rmid, dbm, tid));
        int rc = TDBM.DbmFetch(dbm.getValue(), tid.getValue(), DatumValue.of(key), value);
        if (rc == DBM_NOTFOUND) {
            return null;
        }
        check(rc);
        return value.dsize == 0
            ? ""
            : new String(value.dptr.getByteArray(0, value.dsize), StandardCharsets.UTF_8);
    }

    public void put(String key, String value) {
        PointerByReference dbm = new PointerByReference(), tid = new PointerByReference();
        check(TDBM.tdbm_xa_branch(rmid, dbm, tid));
        check(TDBM.DbmStore(
            dbm.getValue(), tid.getValue(), DatumValue.of(key), DatumValue.of(value), DBM_REPLACE));
    }

    private void check(int rc) {
        if (TDBM.tdbm_xa_check(rmid, rc) != DBM_OK) {
            throw new IllegalStateException(TDBM.DbmErrorMessage());
        }
    }

    // ---- The switch ----

    private static XAException failure(int code) {
        XAException failure = new XAException(TDBM.DbmErrorMessage());
        failure.errorCode = code;
        return failure;
    }

    private int invoke(Pointer entry, Object subject, int flags) {
        Object[] arguments = {subject, rmid, new NativeLong(flags)};
        return Function.getFunction(entry).invokeInt(arguments);
    }

    private static int checked(int result) throws XAException {
        if (result != XA_OK && result != XA_RDONLY) {
            throw failure(result);
        }
        return result;
    }

    /** An rmid is open in one thread, and a Java manager calls from any, and never opens. */
    private void enter() throws XAException {
        if (invoke(SWITCH.open, "create=no,path=" + path, TMNOFLAGS) != XA_OK) {
            throw failure(XAException.XAER_RMFAIL);
        }
    }

    /** The switch refuses the close while the thread is working on a branch, as it should. */
    private void leave() {
        if (Thread.currentThread() != owner) {
            invoke(SWITCH.close, "", TMNOFLAGS);
        }
    }

    private int call(Pointer entry, Object subject, int flags) throws XAException {
        enter();
        try {
            return checked(invoke(entry, subject, flags));
        } finally {
            leave();
        }
    }

    @Override
    public void start(Xid xid, int flags) throws XAException {
        call(SWITCH.start, NativeXid.of(xid), flags);
    }

    /** In Java any thread may resume a branch. */
    @Override
    public void end(Xid xid, int flags) throws XAException {
        final int migrate = 0x00100000;
        call(SWITCH.end, NativeXid.of(xid), flags == TMSUSPEND ? flags | migrate : flags);
    }

    @Override
    public int prepare(Xid xid) throws XAException {
        return call(SWITCH.prepare, NativeXid.of(xid), TMNOFLAGS);
    }

    @Override
    public void commit(Xid xid, boolean onePhase) throws XAException {
        call(SWITCH.commit, NativeXid.of(xid), onePhase ? TMONEPHASE : TMNOFLAGS);
    }

    @Override
    public void rollback(Xid xid) throws XAException {
        call(SWITCH.rollback, NativeXid.of(xid), TMNOFLAGS);
    }

    @Override
    public void forget(Xid xid) throws XAException {
        call(SWITCH.forget, NativeXid.of(xid), TMNOFLAGS);
    }

    /** The start of a scan gives every branch, and the rest of it none. */
    @Override
    public Xid[] recover(int flags) throws XAException {
        List<Xid> found = new ArrayList<>();
        enter();
        try {
            for (boolean more = (flags & TMSTARTRSCAN) != 0; more; ) {
                NativeXid xid = new NativeXid();
                more = scan(xid, found.isEmpty() ? TMSTARTRSCAN : TMNOFLAGS);
                if (more) {
                    found.add(xid);
                } else {
                    scan(null, TMENDRSCAN);
                }
            }
        } finally {
            leave();
        }
        return found.toArray(new Xid[0]);
    }

    private boolean scan(NativeXid xid, int flags) throws XAException {
        Object[] arguments = {xid, new NativeLong(xid == null ? 0 : 1), rmid, new NativeLong(flags)};
        int count = Function.getFunction(SWITCH.recover).invokeInt(arguments);
        if (count < 0) {
            throw failure(count);
        }
        return count > 0;
    }

    @Override
    public boolean isSameRM(XAResource other) {
        return other instanceof TdbmResource && ((TdbmResource) other).rmid == rmid;
    }

    @Override
    public int getTransactionTimeout() {
        return 0;
    }

    @Override
    public boolean setTransactionTimeout(int seconds) {
        return false;
    }
}

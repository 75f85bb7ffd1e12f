import bitronix.tm.BitronixTransactionManager;
import bitronix.tm.TransactionManagerServices;
import bitronix.tm.recovery.Recoverer;
import bitronix.tm.resource.ehcache.EhCacheXAResourceProducer;
import bitronix.tm.resource.jdbc.PoolingDataSource;
import java.sql.Connection;
import java.sql.PreparedStatement;
import javax.transaction.xa.XAResource;

/**
 * Moves money between an account in tdbm and one in PostgreSQL, under Bitronix. It works in the
 * current directory, and finds PostgreSQL through PGHOST, PGPORT, PGUSER and PGPASSWORD.
 *
 * <pre>
 * Bank open AMOUNT   give the account in tdbm its first balance, in one phase
 * Bank move AMOUNT   from tdbm to PostgreSQL
 * Bank recover       let Bitronix settle what is in doubt, as it does at every start
 * Bank audit         print tdbm's balance and its number of branches in doubt, with no manager
 * </pre>
 */
public final class Bank implements AutoCloseable {
    private static final String ACCOUNT = "balance";

    private final TdbmResource tdbm;
    private final XAResource watched;
    private final PoolingDataSource postgres = new PoolingDataSource();
    private final BitronixTransactionManager manager;

    private Bank(TdbmResource tdbm) {
        this.tdbm = tdbm;
        TransactionManagerServices.getConfiguration().setServerId("bank")
            .setGracefulShutdownInterval(0).setDefaultTransactionTimeout(600);

        // Despite its name, this is how Bitronix takes any plain XAResource.
        watched = Saboteur.watch(tdbm);
        EhCacheXAResourceProducer.registerXAResource("tdbm", watched);

        postgres.setUniqueName("postgres");
        postgres.setClassName("org.postgresql.xa.PGXADataSource");
        postgres.setMaxPoolSize(2);
        // Bitronix prepares in rising order and commits in falling order; tdbm lies between.
        postgres.setTwoPcOrderingPosition(Boolean.getBoolean("postgresFirst") ? -1 : 2);
        postgres.getDriverProperties().put("serverName", System.getenv("PGHOST"));
        postgres.getDriverProperties().put("portNumber", System.getenv("PGPORT"));
        postgres.getDriverProperties().put("user", System.getenv("PGUSER"));
        postgres.getDriverProperties().put("password", System.getenv("PGPASSWORD"));
        postgres.getDriverProperties().put("databaseName", "postgres");
        postgres.init();

        manager = TransactionManagerServices.getTransactionManager();
    }

    @Override
    public void close() {
        manager.shutdown();
        postgres.close();
    }

    private void open(long amount) throws Exception {
        manager.begin();
        manager.getTransaction().enlistResource(watched);
        tdbm.put(ACCOUNT, Long.toString(amount));
        manager.commit();
    }

    private void move(long amount) throws Exception {
        manager.begin();
        try (Connection connection = postgres.getConnection();
             PreparedStatement update =
                 connection.prepareStatement("UPDATE account SET balance = balance + ?")) {
            manager.getTransaction().enlistResource(watched);
            tdbm.put(ACCOUNT, Long.toString(Long.parseLong(tdbm.get(ACCOUNT)) - amount));
            update.setLong(1, amount);
            update.executeUpdate();
            Saboteur.pass("at-work");
        } catch (Exception failure) {
            manager.rollback();
            throw failure;
        }
        manager.commit();
    }

    private void reportRecovery() throws Exception {
        Recoverer recoverer = TransactionManagerServices.getRecoverer();
        if (recoverer.getCompletionException() != null) {
            throw recoverer.getCompletionException();
        }
    }

    private static void audit(TdbmResource tdbm) throws Exception {
        int inDoubt = tdbm.recover(XAResource.TMSTARTRSCAN).length;
        String balance = "held";
        if (inDoubt == 0) {
            TdbmResource.NativeXid xid = new TdbmResource.NativeXid();
            xid.globalLength.setValue(1);
            tdbm.start(xid, XAResource.TMNOFLAGS);
            balance = tdbm.get(ACCOUNT);
            tdbm.end(xid, XAResource.TMSUCCESS);
            tdbm.rollback(xid);
        }
        System.out.println(balance + " " + inDoubt);
    }

    public static void main(String[] arguments) throws Exception {
        try (TdbmResource tdbm = new TdbmResource("bank.tdbm", 1)) {
            if (arguments[0].equals("audit")) {
                audit(tdbm);
                return;
            }
            try (Bank bank = new Bank(tdbm)) {
                switch (arguments[0]) {
                    case "open" -> bank.open(Long.parseLong(arguments[1]));
                    case "move" -> bank.move(Long.parseLong(arguments[1]));
                    case "recover" -> bank.reportRecovery();
                    default -> throw new IllegalArgumentException(arguments[0]);
                }
            }
        }
    }
}

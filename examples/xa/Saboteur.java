import java.io.IOException;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Proxy;
import javax.transaction.xa.XAResource;

/**
 * Stops the program at the point that -Dstop names, says so, and goes on when a line comes in.
 * Meanwhile run.sh kills it, or PostgreSQL. A real application has no use for this class.
 */
final class Saboteur {
    private static String stop = System.getProperty("stop", "");

    private Saboteur() {}

    static synchronized void pass(String point) throws IOException {
        if (point.equals(stop)) {
            stop = "";
            System.out.println("stopped");
            System.in.read();
        }
    }

    /** The same resource, with the points "before-prepare", "after-commit" and so on. */
    static XAResource watch(XAResource resource) {
        Class<?>[] interfaces = {XAResource.class};
        ClassLoader loader = Saboteur.class.getClassLoader();
        return (XAResource) Proxy.newProxyInstance(loader, interfaces, (proxy, method, values) -> {
            pass("before-" + method.getName());
            try {
                return method.invoke(resource, values);
            } catch (InvocationTargetException failure) {
                throw failure.getCause();
            } finally {
                pass("after-" + method.getName());
            }
        });
    }
}

"""The models that come with dactor-pdes. They use its public interface alone."""

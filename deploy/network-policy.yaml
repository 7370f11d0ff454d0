# Dask's ports run any code that they are sent. This shuts out all pods but those named here.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: pdes
spec:
  podSelector: &own-pods
    matchExpressions:
      - {key: dask.org/cluster-name, operator: In, values: [pdes, pdes-job]}
  policyTypes: [Ingress]
  ingress:
    # Workers listen on ports of their own choice, and processors' sockets use the same.
    - from:
        - podSelector: *own-pods
    # A client needs only the scheduler. The operator asks it before scaling down.
    - from:
        - podSelector:
            matchLabels: {pdes-client: "true"}
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
      ports:
        - {port: 8786}
        - {port: 8787}

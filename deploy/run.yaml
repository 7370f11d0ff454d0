# One run on the cluster of cluster.yaml.
apiVersion: batch/v1
kind: Job
metadata:
  name: pdes-run
spec:
  backoffLimit: 2
  template:
    metadata:
      labels: {pdes-client: "true"}  # network-policy.yaml lets it in
    spec:
      restartPolicy: Never
      securityContext:
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      automountServiceAccountToken: false
      volumes:
        - {name: tmp, emptyDir: {}}
      containers:
        - name: driver
          image: dactor-pdes:latest
          imagePullPolicy: IfNotPresent
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
          env:
            # How long to wait for the scheduler, and then for the workers.
            - {name: DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT, value: 600s}
          args:
            - dactor-pdes
            - run
            - airports
            - --scheduler=tcp://pdes-scheduler:8786
            - --workers=4
            - --rebalance
